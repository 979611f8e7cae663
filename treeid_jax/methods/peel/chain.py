"""Solves a system in which one unknown t gives all others, as on a tree.

The solutions are interchangeable, so a pivot that is not zero at the true one, t = 0, is zero at
none. Dividing by it therefore loses no solution.
"""

from collections import defaultdict
from functools import reduce
from typing import Any

from flint import nmod_poly

from treeid_jax.field.residues import Residue, inverse, without_roots_of
from treeid_jax.methods.peel.system import System, dot

_HIGHEST_DEGREE = 200
_BASES_TRIED = 12


def solve(system: System) -> dict[int, Residue] | None:
    """Each row's unknown, or None if no node with one unknown leads to all others."""
    forms = defaultdict(list)  # by the node that is known: the other node, and a row for each entry
    for (i, j), form in system.equations.items():
        forms[j].append((i, form))
        forms[i].append((j, list(map(list, zip(*form, strict=True)))))
    bases = [node for node, rows in system.unknowns.items() if len(rows) == 1]
    for base in bases[:_BASES_TRIED]:
        if vectors := _carry(system, forms, base):
            return _roots(system, vectors)
    return None


def _carry(system: System, forms: dict[int, list[Any]], base: int) -> dict[int, list[Any]] | None:
    """Each node's vector w, up to a factor, as polynomials in t."""
    zero, one, t = (nmod_poly(terms, system.prime) for terms in ([], [1], [0, 1]))
    spans = {  # a solution first, then the directions in which it is still free
        node: [
            [one if a == b else zero for a in range(len(rows) + 1)] for b in range(len(rows) + 1)
        ]
        for node, rows in system.unknowns.items()
    }
    spans[base], known = [[one, t]], [base]
    for lender in known:
        for node, form in forms[lender]:
            if len(span := spans[node]) == 1:
                continue
            equation = [dot(row, spans[lender][0]) for row in form]
            heights = [dot(equation, vector) for vector in span]
            if not (k := next((k for k in range(1, len(span)) if heights[k][0]), 0)):
                continue
            pivot_vector, pivot = span.pop(k), heights.pop(k)
            spans[node] = span = [
                [x * pivot - y * height for x, y in zip(vector, pivot_vector, strict=True)]
                for vector, height in zip(span, heights, strict=True)
            ]
            if len(span) == 1:
                common = reduce(nmod_poly.gcd, span[0])
                span[0] = [entry // common for entry in span[0]]
                if max(entry.degree() for entry in span[0]) > _HIGHEST_DEGREE:
                    return None
                known.append(node)
    return {node: span[0] for node, span in spans.items()} if len(known) == len(spans) else None


def _roots(system: System, vectors: dict[int, list[Any]]) -> dict[int, Residue] | None:
    modulus = nmod_poly([], system.prime)
    for (i, j), form in system.equations.items():
        modulus = modulus.gcd(dot(vectors[i], [dot(row, vectors[j]) for row in form]))
        if modulus.degree() == 1:  # only the true solution is left
            break
    if modulus.is_zero():
        return None
    if modulus.degree() > 1:
        determinant = system.determinant(vectors, nmod_poly([1], system.prime))
        for forbidden in [determinant, *(vector[0] for vector in vectors.values())]:
            modulus = without_roots_of(modulus, forbidden)
    found = {}
    for node, (scale, *entries) in vectors.items():
        reciprocal = inverse(scale, modulus)
        for row, entry in zip(system.unknowns[node], entries, strict=True):
            found[row] = Residue(entry * reciprocal % modulus, modulus)
    return found
