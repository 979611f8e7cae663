"""Resampled covariance matrices, and what the formulas give on them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.formulas.evaluate import Guard, evaluate_closely
from treeid_jax.formulas.program import Program
from treeid_jax.model.parameters import Slot

# A first-stage F below 10 is the usual sign of a weak instrument (Staiger and Stock, 1997).
_FEWEST_STANDARD_ERRORS = 10**0.5
_QUARTILES_PER_SIGMA = 1.349


class Resampled(NamedTuple):
    values: dict[Slot, Array]  # by key: [resamples, its number of values], NaN where undefined
    weak: dict[Guard, float]  # the guards too near zero, and their distance in standard errors


def resample_rows(rows: Array, count: int, generator: np.random.Generator) -> Iterator[Array]:
    size, centred = len(rows), rows - rows.mean(axis=0)
    for _ in range(count):
        times = np.bincount(generator.integers(size, size=size), minlength=size).astype(float)
        total = times @ centred
        yield ((centred.T * times) @ centred - np.outer(total, total) / size) / (size - 1)


def resample_normal(
    sigma: Array, size: int, count: int, generator: np.random.Generator
) -> Iterator[Array]:
    """The covariances of normal samples, by Bartlett's decomposition of the Wishart law."""
    factor, nodes = np.linalg.cholesky(sigma), len(sigma)
    for _ in range(count):
        noise = np.tril(generator.standard_normal((nodes, nodes)), -1)
        noise += np.diag(np.sqrt(generator.chisquare(size - 1 - np.arange(nodes))))
        root = factor @ noise
        yield root @ root.T / (size - 1)


def bootstrap(
    program: Program,
    sigma: Array,
    estimates: dict[Slot, tuple[float, ...]],
    samples: Iterable[Array],
) -> Resampled:
    def entries(matrix: Array) -> dict[tuple[int, int], float]:
        return {key: float(matrix[key]) for key in program.covariances}

    guards = {
        g: size for g, size in evaluate_closely(program, entries(sigma)).guards.items() if size
    }
    ratios: dict[Guard, list[float]] = defaultdict(list)
    draws: dict[Slot, list[list[float]]] = defaultdict(list)
    for sample in samples:
        evaluation = evaluate_closely(program, entries(sample))
        for guard in guards:
            if guard in evaluation.guards:
                ratios[guard].append(float(evaluation.guards[guard] / guards[guard]))
        for node, steps in program.by_key.items():
            draws[node].append([float(evaluation.values.get(step.target, "nan")) for step in steps])

    values = {n: np.array(draws[n]) for n in draws if len(estimates[n]) == len(draws[n][0])}
    components = defaultdict(list)
    for node in values:
        if len(estimates[node]) == 2:
            components[program.roots[node]].append(node)
    for nodes in components.values():
        _keep_apart(nodes, values, estimates)

    # The quartiles measure the spread, since products of many covariances have long tails.
    spreads = {
        g: np.subtract(*np.percentile(r, [75, 25])) / _QUARTILES_PER_SIGMA
        for g, r in ratios.items()
    }
    weak = {g: float(1 / s) for g, s in spreads.items() if s * _FEWEST_STANDARD_ERRORS > 1}
    return Resampled(values, weak)


def _keep_apart(
    nodes: list[Slot], values: dict[Slot, Array], estimates: dict[Slot, tuple[float, ...]]
) -> None:
    """Match each resample's two solutions to the estimate's: the sign of a square root may flip."""
    drawn = np.stack([values[node] for node in nodes], axis=1)
    estimate = np.array([estimates[node] for node in nodes])
    # Angles have no units, and a value that passes through infinity stays close to itself.
    middle, gap = estimate.mean(axis=1, keepdims=True), np.abs(np.diff(estimate, axis=1))
    drawn_angle, angle = (np.arctan2(2 * (x - middle), gap) for x in (drawn, estimate))

    def distance(target: Array) -> Array:
        return np.square(np.sin(drawn_angle - target)).sum(axis=(1, 2))

    swapped = distance(angle[:, ::-1]) < distance(angle)
    for node in nodes:
        values[node][swapped] = values[node][swapped, ::-1]
