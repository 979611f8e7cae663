"""Every chord of every undecided component, tested in the field."""

from typing import NamedTuple

from treeid_jax.backends.arrays import Array, materialize, namespace, take, vmap
from treeid_jax.field.arithmetic import Field
from treeid_jax.methods import graph, masks
from treeid_jax.methods.graph import UNDECIDED
from treeid_jax.methods.spanning.screen import parent_covariances
from treeid_jax.verdicts import Reason


class Examination(NamedTuple):
    """For each node, what the field says about its component."""

    reasons: Array
    via: Array
    pivot: Array  # [size, 2] the first chord that fixes t
    conflict: Array  # [size, 2] the first chord that fails at this t
    pole: Array  # the first node where u = 0 at this t


class _Trial(NamedTuple):
    """One trial's equations, once every node has u = (alpha t + beta) / gamma.

    Edge {i, j} reads `weight[i, j] U_i + weight[j, i] U_j = sigma[i, j] gamma_i gamma_j`
    with U = alpha t + beta. Collecting the terms in t gives its form c t = d.
    """

    weight: Array
    sigma: Array
    alpha: Array
    beta: Array
    gamma: Array
    c: Array


def examine(
    parents: Array, bidirected: Array, edges: Array, reasons: Array, omega: Array, *, field: Field
) -> Examination:
    """Decide the components that `screen` left undecided, all at once.

    A tree edge is a chord with c = d = 0, so all edges are treated alike. A test counts as
    non-zero if it is so in any trial.
    """
    xp = namespace(parents)
    via = graph.search(edges, xp.zeros_like(edges[0])).via
    base, _ = graph.base_and_depth(via)
    component = materialize(masks.pack(base[:, None] == base))

    def where_nonzero(flags: Array) -> Array:
        return materialize(masks.pack(materialize(flags.any(axis=0))) & edges)

    trials = vmap(
        lambda point: _span(parents, via, graph.restrict(point, bidirected), field), omega
    )
    fixed, *pivot = masks.first_edge(where_nonzero(trials.c != 0), component)
    fails, finite = vmap(lambda trial: _substitute(trial, fixed, *pivot, field=field), trials)
    failed, *conflict = masks.first_edge(where_nonzero(fails), component)
    pole = masks.lowest(component & materialize(masks.pack(~finite.any(axis=0))))

    found = graph.first_true(
        (fixed & failed, Reason.TWO_CYCLES),
        (fixed & (pole < len(parents)), Reason.POLE),
        (fixed, Reason.TWO_ROOTS),
        (failed, Reason.DOUBLE_ROOT),
        otherwise=Reason.TRIVIAL_CYCLES,
    )
    reasons = xp.where(reasons == UNDECIDED, found, reasons)
    return Examination(reasons, via, xp.stack(pivot, axis=1), xp.stack(conflict, axis=1), pole)


def examine_reasons(*arrays: Array, field: Field) -> Array:
    return examine(*arrays, field=field).reasons


def _span(parents: Array, via: Array, omega: Array, field: Field) -> _Trial:
    """Set u = t at each base, and carry it along the spanning forest without dividing."""
    xp, add, multiply = namespace(parents), field.add, field.multiply
    a, a_transposed, sigma = parent_covariances(parents, omega, add, xp.transpose)
    nodes = xp.arange(len(via), dtype=via.dtype)
    is_base = via == nodes
    steps = (
        xp.where(is_base, 1, field.negate(take(a, nodes, via))),
        xp.where(is_base, 0, take(sigma, nodes, via)),
        xp.where(is_base, 1, take(a_transposed, nodes, via)),
    )

    def compose(later: tuple[Array, ...], earlier: tuple[Array, ...]) -> tuple[Array, ...]:
        (alpha, beta, gamma), (old_alpha, old_beta, old_gamma) = later, earlier
        new_beta = add(multiply(alpha, old_beta), multiply(beta, old_gamma))
        return multiply(alpha, old_alpha), new_beta, multiply(gamma, old_gamma)

    _, (alpha, beta, gamma) = graph.compose_paths(via, steps, compose)
    weight = materialize(multiply(a_transposed, gamma))
    half_c = materialize(multiply(weight, alpha[:, None]))
    return _Trial(weight, sigma, alpha, beta, gamma, c=add(half_c, half_c.T))


def _substitute(
    trial: _Trial, fixed: Array, i: Array, j: Array, *, field: Field
) -> tuple[Array, Array]:
    """Put in t = d / c from each node's pivot {i, j}: which edges fail, and where is u ≠ 0?

    Without a pivot t = 0 serves, at which an edge fails exactly if its d is not zero.
    """
    xp, add, multiply = namespace(i), field.add, field.multiply
    weight, sigma, alpha, beta, gamma, _ = trial

    def end(near: Array, far: Array) -> tuple[Array, ...]:
        return materialize((take(weight, near, far), take(beta, near), take(gamma, near)))

    (weight_i, beta_i, gamma_i), (weight_j, beta_j, gamma_j) = end(i, j), end(j, i)
    c, sigma_ij = materialize((take(trial.c, i, j), take(sigma, i, j)))
    d = field.subtract(
        multiply(sigma_ij, multiply(gamma_i, gamma_j)),
        add(multiply(weight_i, beta_i), multiply(weight_j, beta_j)),
    )
    c, d = materialize((xp.where(fixed, c, 1), xp.where(fixed, d, 0)))
    numerator, denominator = materialize(
        (add(multiply(alpha, d), multiply(beta, c)), multiply(gamma, c))
    )
    half = materialize(multiply(weight, numerator[:, None]))
    rest = materialize(field.subtract(multiply(multiply(sigma, denominator[:, None]), gamma), half))
    return rest != half.T, numerator != 0
