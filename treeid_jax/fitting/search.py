"""The best fit from many starts, and all others that are as good."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.field.matrices import kernel
from treeid_jax.fitting.scoring import Run, descend
from treeid_jax.fitting.starts import Starts
from treeid_jax.fitting.structure import Implied, Structure
from treeid_jax.limits import MAX_FIT_PARAMETERS, MAX_FIT_VARIABLES, MAX_SOLUTIONS
from treeid_jax.model.model import Model
from treeid_jax.model.parameters import Slot, covariance_slot, parameters_of, shown_slot
from treeid_jax.model.paths import reachable
from treeid_jax.names import joined, listed

EXACT = 1e-12  # a discrepancy that rounding explains
STEPS = 150  # of one run
_FEWEST_STARTS, _MOST_STARTS, _AGREEING = 8, 60, 3
_WORK = 10**7  # steps, times the size of a step's matrices
_FEWEST_STEPS, _STEPS_FOR_BEST, _STEPS_FOR_ALL = 20, 1000, 3000  # of all runs together
_EQUAL = 1e-9
_NEGATIVE = -1e-8  # in standard units


class NoFit(Exception):
    """Its message says why."""


class Optimum(NamedTuple):
    points: list[Implied]  # all fit equally well; those without a negative variance come first
    problem: str | None


def best_fit(
    model: Model, sigma: Array, known: Mapping[Slot, Sequence[float]], every_solution: bool
) -> Optimum:
    """`known` has the values that formulas give the edges.

    Raises:
        NoFit: the model is too large, Σ is not positive definite, or no run converges.
    """
    _check(model, sigma)
    with np.errstate(all="ignore"):
        runs = _runs(Structure(model, sigma), known, every_solution)
    if not runs:
        raise NoFit("the fit found no start at which the model's covariances are positive definite")
    if not (points := sorted(_best(runs), key=lambda point: bool(impropriety(point)))):
        raise NoFit("the fit did not converge")
    problem = None
    if fault := impropriety(points[0]):
        problem = f"the fit ends at {fault}"
    elif any(run.end.discrepancy < points[0].discrepancy - 1000 * _EQUAL for run in runs):
        problem = "the fit may be a local optimum: a run that did not converge fitted better"
    return Optimum(points, problem)


def impropriety(point: Implied) -> str | None:
    """What keeps Ω from being a covariance matrix."""
    model, omega = point.structure.model, point.omega
    if negative := np.flatnonzero(omega.diagonal() < _NEGATIVE).tolist():
        names = [shown_slot(model, covariance_slot(node, node)) for node in negative]
        return f"a negative variance: {joined(names)}"
    sizes, vectors = np.linalg.eigh(omega)
    if sizes[0] < _NEGATIVE * max(1, sizes[-1]):
        involved = [model.variables[node] for node in np.flatnonzero(np.abs(vectors[:, 0]) > 0.01)]
        return f"a negative variance of a combination of the errors of {listed(involved)}"
    return None


def is_regressed(model: Model, node: int) -> bool:
    """Whether least squares gives the edges into it: its error is unrelated to its parents."""
    if not model.is_mixed_graph:
        return False
    ancestors = list(reachable(model.parents_of, model.parents_of[node]))
    return node not in ancestors and not model.confounded[node, ancestors].any()


def sign_changes(structure: Structure) -> Array:
    """[changes, slots]: the signs that turning factors round gives. The first changes nothing."""
    model = structure.model
    turned = np.eye(len(model.variables), dtype=np.uint64)[:, len(model.nodes) :]
    flips = turned[structure.tails] ^ turned[structure.heads]
    first = np.unique(structure.numbers, return_index=True)[1][structure.numbers]
    fixed = (turned[s.tail] ^ turned[s.head] for s, value in structure.fixed.items() if value)
    basis = kernel(np.vstack([flips ^ flips[first], *fixed]), 2) if model.factors else []
    changes = [flips @ x % 2 for x in basis if x[model.has_scale[len(model.nodes) :]].any()]
    subsets = chain.from_iterable(combinations(changes, k) for k in range(len(changes) + 1))
    none = np.zeros(len(flips))
    return np.array([(-1.0) ** sum(subset, none) for subset in islice(subsets, MAX_SOLUTIONS)])


def _check(model: Model, sigma: Array) -> None:
    if len(model.variables) > MAX_FIT_VARIABLES or parameters_of(model).size > MAX_FIT_PARAMETERS:
        raise NoFit(
            f"the model is too large to fit; the limits are {MAX_FIT_VARIABLES:,} variables and "
            f"{MAX_FIT_PARAMETERS:,} free parameters"
        )
    try:
        np.linalg.cholesky(sigma)
    except np.linalg.LinAlgError:
        raise NoFit("the covariances are not positive definite, as a fit needs them") from None


def _runs(
    structure: Structure, known: Mapping[Slot, Sequence[float]], every_solution: bool
) -> list[Run]:
    """The effort is counted in steps, so that the answer does not depend on the clock."""
    size = structure.size**2 + len(structure.units) ** 2
    most = _STEPS_FOR_ALL if every_solution else _STEPS_FOR_BEST
    budget, runs = min(max(_WORK // size, _FEWEST_STEPS), most), list[Run]()
    starts = Starts(structure)
    for start in filter(None, _in_order(starts, known)):
        runs.append(last := descend(start, STEPS))
        escapes = not last.converged and last is _lowest(runs)
        if escapes and (other_side := starts.beyond(last.end)):
            runs.append(descend(other_side, STEPS))
        if len(runs) > 1 and sum(run.steps for run in runs) > budget:
            break
        if not every_solution and _is_settled(runs):
            break
    if runs and not (lowest := _lowest(runs)).converged:
        runs.append(descend(lowest.end, budget // 2))
    return runs


def _in_order(starts: Starts, known: Mapping[Slot, Sequence[float]]) -> Iterator[Implied | None]:
    edges = {s: x[0] for s, x in known.items() if x and s in starts.structure.places}
    by_formula = [starts.at(edges)] if edges else []
    # Where the formulas fit exactly, they end the search at once.
    yield from sorted(
        filter(None, [starts.plain(), *by_formula]), key=lambda start: start.discrepancy > EXACT
    )
    for k in range(_MOST_STARTS):
        yield starts.at(edges, noise=1) if edges and k % 3 == 2 else starts.random()


def _is_settled(runs: list[Run]) -> bool:
    best = _best(runs)
    if not best or all(map(impropriety, best)):
        return False
    model = best[0].structure.model
    if best[0].discrepancy < EXACT:
        return True
    if not len(model.pairs) and all(is_regressed(model, v) for v in range(len(model.variables))):
        return True  # the likelihood of regressions has one optimum
    return len(runs) >= _FEWEST_STARTS and len(best) >= _AGREEING


def _lowest(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: run.end.discrepancy)


def _best(runs: list[Run]) -> list[Implied]:
    ends = [run.end for run in runs if run.converged]
    least = min((end.discrepancy for end in ends), default=0)
    return [end for end in ends if end.discrepancy <= least + _EQUAL + end.structure.rounding]
