"""Polynomials modulo one polynomial: a way to reckon with all solutions of a system at once."""

from dataclasses import dataclass
from typing import Any

from flint import nmod_mat, nmod_poly


@dataclass(frozen=True)
class Residue:
    """A number that depends on the solution: a polynomial modulo one with a root for each."""

    value: Any
    modulus: Any

    def __add__(self, other: Any) -> "Residue":
        return Residue(self.value + _value(other), self.modulus)

    def __mul__(self, other: Any) -> "Residue":
        return Residue(self.value * _value(other) % self.modulus, self.modulus)

    def __sub__(self, other: Any) -> "Residue":
        return Residue(self.value - _value(other), self.modulus)

    def __rsub__(self, other: Any) -> "Residue":
        return Residue(other - self.value, self.modulus)

    def __truediv__(self, other: "Residue") -> "Residue":
        return self * inverse(other.value, self.modulus)

    __radd__, __rmul__ = __add__, __mul__

    def values(self) -> int:
        """How many it takes: the degree of its minimal polynomial."""
        degree: int = self.modulus.degree()
        if self.value.degree() < 1:
            return 1
        if degree <= 3:  # each value is taken equally often
            return degree
        power, entries = nmod_poly([1], self.value.modulus()), []
        for _ in range(degree):
            entries += [power[k] for k in range(degree)]
            power = power * self.value % self.modulus
        return int(nmod_mat(degree, degree, entries, self.value.modulus()).rank())


def inverse(value: Any, modulus: Any) -> Any:
    common, found, _ = value.xgcd(modulus)
    if common.degree() != 0:
        raise ZeroDivisionError
    return found


def without_roots_of(polynomial: Any, other: Any) -> Any:
    while (common := polynomial.gcd(other)).degree() > 0:
        polynomial = polynomial // common
    return polynomial


def _value(number: Any) -> Any:
    return number.value if isinstance(number, Residue) else number
