"""The values of edges, effects and defined quantities at the best fits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.fitting.scoring import descend
from treeid_jax.fitting.search import EXACT, STEPS, NoFit, best_fit, sign_changes
from treeid_jax.fitting.starts import Starts
from treeid_jax.fitting.structure import Implied
from treeid_jax.formulas.numerical import FLOATS
from treeid_jax.formulas.solve import Solution
from treeid_jax.methods.quantities import Quantity
from treeid_jax.model.model import Model

NO_REAL_VALUE = "it has no real value at these covariances"
_SAME = 1e-5
_STEP = 1e-6
_MOST_COMBINATIONS = 60


class Fitted(NamedTuple):
    value: float
    gradient: Array  # by the parameters of the point
    point: Implied
    signs: Array | float

    def equals(self, value: float) -> bool:
        return abs(value - self.value) <= _SAME * (abs(value) + np.linalg.norm(self.gradient))


class Solutions:
    """Points that fit equally well, each with the changes of sign that the factors allow."""

    def __init__(self, points: Sequence[Implied]) -> None:
        self.points, self.structure = list(points), points[0].structure
        self._signs = sign_changes(self.structure)

    def values(self, quantity: Quantity, count: int | None) -> list[Fitted]:
        """Its distinct real values, in the order of the solutions."""
        places = [self.structure.places[s] for s in quantity.slots if s in self.structure.places]
        signs = self._signs[np.sort(np.unique(self._signs[:, places], True, axis=0)[1])]
        found: list[Fitted] = []
        for point in self.points:
            for sign in signs:
                new = fitted(quantity, point, sign)
                if np.isfinite(new.value) and not any(old.equals(new.value) for old in found):
                    found.append(new)
                if len(found) == count:
                    return found
        return found

    def reach(self, wanted: Mapping[Quantity, Sequence[float]]) -> None:
        """Add points at which the quantities take these values, from the edges' among them."""
        s, starts = self.structure, Starts(self.structure)
        edges = {q.key: values for q, values in wanted.items() if values and q.key in s.places}
        first = s.by_slot(self.points[0].theta) * s.slot_units
        others = {slot: first[k] for slot, k in s.places.items() if s.is_edge[k]}
        missing = [(quantity, x) for quantity, values in wanted.items() for x in values]
        aligned, new = max(map(len, edges.values()), default=0), self.points
        for k in range(aligned + _MOST_COMBINATIONS):
            missing = [(q, x) for q, x in missing if not any(fitted(q, p).equals(x) for p in new)]
            if not missing:
                return
            chosen = {
                slot: values[min(k, len(values) - 1)]
                if k < aligned
                else starts.generator.choice(values)
                for slot, values in edges.items()
            }
            with np.errstate(all="ignore"):
                start = starts.at(others | chosen) if k < aligned else starts.at(chosen, k % 3)
                run = start and descend(start, STEPS)
            fits = (
                run and run.converged and np.allclose(run.end.sigma, self.points[0].sigma, 0, 1e-6)
            )
            new = [run.end] if run and fits else []
            self.points += new


def fitted(quantity: Quantity, point: Implied, signs: Array | float = 1) -> Fitted:
    """The gradient comes from central differences, all taken in one evaluation."""
    s = point.structure
    free = list(dict.fromkeys(slot for slot in quantity.slots if slot in s.places))
    places = [s.places[slot] for slot in free]
    entries, units = s.by_slot(point.theta)[places], (s.slot_units * signs)[places]
    steps = _STEP * (np.abs(entries) + 1e-2)
    moved = entries + np.vstack([np.zeros(len(free)), np.diag(steps), -np.diag(steps)])
    values = {slot: np.float64(s.fixed[slot]) for slot in quantity.slots if slot in s.fixed}
    slopes = np.zeros(len(s.places))
    with np.errstate(all="ignore"):
        found = quantity.value(values | dict(zip(free, (moved * units).T, strict=True)), FLOATS)
        found = np.broadcast_to(found, len(moved))
        slopes[places] = np.subtract(*np.split(found[1:], 2)) / (2 * steps)
    return Fitted(float(found[0]), s.by_parameter(np.nan_to_num(slopes, nan=0)), point, signs)


def covariances_of(point: Implied) -> Array:
    """In the data's units."""
    units = point.structure.units[: len(point.sigma)]
    return (point.sigma + point.sigma.T) / 2 * units * units[:, None]


def solve_by_fitting(
    model: Model, wanted: Mapping[Quantity, int | None], solution: Solution, sigma: Array
) -> None:
    """Add to what the formulas gave. `wanted` has each quantity's number of complex values."""
    known = {key: list(map(float, values)) for key, values in solution.values.items()}
    try:
        points = best_fit(model, sigma.astype(float), known, every_solution=True).points
    except NoFit as failure:
        solution.problems.update({q.key: f"it has no formula, and {failure}" for q in wanted})
        return
    solutions = Solutions(points)
    for quantity, count in wanted.items():
        values = tuple(each.value for each in solutions.values(quantity, count))
        solution.values[quantity.key] = values
        if not values:
            solution.problems[quantity.key] = NO_REAL_VALUE
        elif points[0].discrepancy > EXACT + points[0].structure.rounding:
            solution.problems[quantity.key] = (
                "it has no formula, and no value was found that fits these covariances exactly; "
                "the closest were taken, and there may be further values"
            )
        elif len(values) != count:
            solution.problems[quantity.key] = "it has no formula, and may have further values"
