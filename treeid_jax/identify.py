"""`identify`: verdicts, evidence and formulas for one model."""

from collections.abc import Collection, Iterable
from functools import partial
from typing import Any

import numpy as np

from treeid_jax.backends import Backend, Host
from treeid_jax.errors import ModelError
from treeid_jax.field.arithmetic import MERSENNE_61
from treeid_jax.field.bounds import DEFAULT_ERROR
from treeid_jax.field.points import Points
from treeid_jax.methods import latent, layout, spanning, walk
from treeid_jax.methods.evidence import Evidence, gather_evidence
from treeid_jax.methods.peel import single
from treeid_jax.methods.plan import draw_points, make_plan
from treeid_jax.model.model import Model, check_model, graph_of
from treeid_jax.names import Edge
from treeid_jax.results.analysis import Analysis, TreeAnalysis
from treeid_jax.results.result import Result, effect_ends

METHODS = ("auto", "spanning", "walk", "peel")

# Up to so many nodes, NumPy answers for one model before JAX could compile.
_FOR_TREES = {"spanning": (spanning.explain, 512), "walk": (walk.explain, 64)}


def identify(
    model: Model,
    *,
    seed: int = 0,
    method: str = "auto",
    error: float = DEFAULT_ERROR,
    prime: int = MERSENNE_61,
    trials: int | None = None,
    effects: Iterable[Edge] | None = None,
) -> Result:
    """Decide each coefficient of a model, say why, and give its formulas.

    Only a large tree is decided with JAX; the result is the same either way.

    Args:
        method: "spanning" or "walk" for a forest, "peel" for any model, or "auto".
        effects: the `(cause, outcome)` pairs to report; by default those that the model marks.
        seed, error, prime, trials: as for `classify`.

    Raises:
        ModelError: an option is not valid, or the model is too large or not one for the method.
    """
    check_model(model)
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    asked = asked_effects(model, effects)
    options: dict[str, Any] = {"seed": seed, "error": error, "prime": prime, "trials": trials}
    method = _suited(model) if method == "auto" else method
    if method == "peel":
        subject = graph_of(model) if model.is_mixed_graph else model
        points, bound = _points_for(subject, options)
        analysis = Analysis(subject, points.seed, partial(_find, subject, points))
        analysis.solutions  # noqa: B018 (what the method refuses, it refuses now)
    else:
        if why_not := _why_no_tree(model):
            raise ModelError(f"method {method!r} is for forests, but {why_not}. Use method 'peel'.")
        subject, plan = graph_of(model), make_plan(len(model.nodes), method=method, **options)
        points, bound = plan.points, plan.error_bound
        evidence = _evidence(subject, method, points)
        analysis = TreeAnalysis(subject, points.seed, partial(_peel, subject, options), evidence)
    return Result(model, method, points.seed, bound, points.trials, analysis, asked)


def _suited(model: Model) -> str:
    """A forest whose latent nodes are too many for the exact method still gets its stand-in's."""
    if _why_no_tree(model):
        return "peel"
    return "spanning" if model.is_mixed_graph or latent.why_too_large(model) else "peel"


def _why_no_tree(model: Model) -> str | None:
    return model.why_no_forest or (None if model.has_stand_in else "parameters are fixed or equal")


def asked_effects(model: Model, effects: Iterable[Edge] | None) -> tuple[Edge, ...]:
    if effects is None:
        scaled = {name for name, has in zip(model.variables, model.has_scale, strict=True) if has}
        pairs = ((x, y) for x in model.exposures for y in model.outcomes)
        return tuple(pair for pair in pairs if len(scaled.intersection(pair)) == 2)
    asked = []
    for pair in effects if isinstance(effects, Iterable) else [effects]:
        if isinstance(pair, str) or not isinstance(pair, Collection) or len(pair) != 2:
            raise ModelError(f"each of the effects must be a pair (cause, outcome), not {pair!r}")
        cause, outcome = effect_ends(model, *pair)
        asked.append((model.variables[cause], model.variables[outcome]))
    return tuple(asked)


def _points_for(model: Model, options: dict[str, Any]) -> tuple[Points, float]:
    method = single if model.is_mixed_graph else latent
    if why_not := method.why_too_large(model):
        raise ModelError(why_not)
    return draw_points(method.deciding_tests(model), len(model.variables), **options)


def _find(model: Model, points: Points) -> single.Peeled | latent.Ranked:
    return (single.Peeled if model.is_mixed_graph else latent.Ranked)(model, points)


def _peel(model: Model, options: dict[str, Any]) -> single.Peeled | latent.Ranked:
    return _find(model, _points_for(model, options)[0])


def _evidence(model: Model, method: str, points: Points) -> Evidence:
    explain, most_on_host = _FOR_TREES[method]
    given = np.array([model.parents])
    order, _ = layout.ancestral_order(given)
    parents, bidirected = layout.reorder(given, model.bidirected[None], order)
    backend = Host() if len(model.nodes) <= most_on_host else _first_device()
    findings = explain(layout.to_graphs(parents, bidirected), points, backend)
    return gather_evidence(findings, parents[0], order[0])


def _first_device() -> Backend:
    from treeid_jax.backends.device import lanes

    return lanes(None)[0]
