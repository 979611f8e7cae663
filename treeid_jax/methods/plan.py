"""A method, set up for models of one size: its random points and its error bound."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

from treeid_jax.backends import Backend
from treeid_jax.errors import ModelError
from treeid_jax.field.arithmetic import MERSENNE_61, Field
from treeid_jax.field.bounds import MAX_TRIALS, Tests, error_bound, trials_needed
from treeid_jax.field.points import Points, points_for
from treeid_jax.limits import MAX_BATCH_GRAPH_NODES, MAX_NODES, MAX_WALK_NODES, check_node_count
from treeid_jax.methods import masks, spanning, walk
from treeid_jax.methods.peel import controller as peel


class Method(NamedTuple):
    decide: Callable[..., Any]  # of a batch, the points and a backend
    deciding_tests: Callable[[int], list[Tests]]
    padded_size: Callable[[int], int]
    max_nodes: int


METHODS = {
    "spanning": Method(spanning.decide, spanning.deciding_tests, masks.padded_size, MAX_NODES),
    "walk": Method(walk.decide, walk.deciding_tests, masks.padded_size, MAX_WALK_NODES),
    "peel": Method(peel.decide, peel.deciding_tests, peel.padded_size, MAX_BATCH_GRAPH_NODES),
}


@dataclass(frozen=True)
class Plan:
    method: Method
    points: Points
    error_bound: float  # for one model

    def decide(self, graphs: Any, backend: Backend, **options: Any) -> Any:
        """Trees as `Graphs` give `Decisions`; `MixedGraphs` give each edge's number of values."""
        return self.method.decide(graphs, self.points, backend, **options)


def make_plan(nodes: int, *, method: str, **options: Any) -> Plan:
    """The options are those of `draw_points`."""
    check_node_count(nodes)
    chosen = METHODS[method]
    if nodes > chosen.max_nodes:
        raise ModelError(
            f"the model has {nodes:,} nodes; the limit for method {method!r} is "
            f"{chosen.max_nodes:,}"
            + (
                " in a batch; identify takes more"
                if method == "peel"
                else f", and for 'spanning' {MAX_NODES:,}"
            )
        )
    tests, size = chosen.deciding_tests(nodes), chosen.padded_size(nodes)
    return Plan(chosen, *draw_points(tests, size, **options))


def draw_points(
    tests: list[Tests],
    size: int,
    *,
    seed: int,
    error: float,
    prime: int = MERSENNE_61,
    trials: int | None = None,
) -> tuple[Points, float]:
    """Enough points to meet `error`, and the bound that they give."""
    check_seed(seed)
    if not isinstance(error, Real) or not 0 < error < 1:
        raise ModelError(f"error must be a number between 0 and 1, not {error!r}")
    prime = int(prime) if isinstance(prime, Integral) else prime
    field = Field(prime)
    if trials is None:
        trials = trials_needed(tests, prime, error)
    elif not isinstance(trials, Integral) or not 1 <= trials <= MAX_TRIALS:
        raise ModelError(f"trials must be a whole number from 1 to {MAX_TRIALS}, not {trials!r}")
    return points_for(field, int(seed), int(trials), size), error_bound(tests, prime, int(trials))


def check_seed(seed: object) -> None:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise ModelError(f"seed must be a whole number, 0 or more, not {seed!r}")
