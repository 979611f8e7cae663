"""What the graph alone settles, by bit masks."""

from collections.abc import Callable
from operator import or_

from treeid_jax.backends.arrays import Array, materialize
from treeid_jax.methods import graph, masks


def screen(parents: Array, bidirected: Array) -> tuple[Array, Array, Array]:
    """What the graph alone says: reasons, the missing edges of rank 2, and the instruments.

    These are the sweeps of `examine` with "or" for "plus": they tell which entries are non-zero.
    """
    omega = bidirected | masks.identity(bidirected)
    a, a_transposed, sigma = parent_covariances(parents, omega, or_, masks.transpose)
    # Row i of each side is about every z: Cov(V_p, V_z) ≠ 0, and Cov(V_z, ε_i) = 0.
    instruments = (sigma | a) & ~(a_transposed | omega)
    edges, marked = materialize((a & a_transposed & ~omega, masks.nonempty(instruments)))
    forest = graph.search(edges, masks.pack(marked))
    return graph.graph_reasons(parents, marked, forest), edges, instruments


def screen_reasons(parents: Array, bidirected: Array) -> tuple[Array, Array]:
    return screen(parents, bidirected)[:2]


def parent_covariances(
    parents: Array, omega: Array, add: Callable[..., Array], transpose: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """At λ = 1, the matrix of a[p, j], its transpose, and that of σ_pq, all indexed by [i, j]."""
    a = materialize(graph.at_parents(parents, graph.sweep(parents, omega, add)))
    a_transposed = materialize(transpose(a))
    sigma = materialize(graph.at_parents(parents, graph.sweep(parents, a_transposed, add)))
    return a, a_transposed, sigma
