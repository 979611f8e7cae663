"""`identify`: verdicts, evidence and formulas for one model."""

import numpy as np

from treeid_jax.backends import Backend, Host
from treeid_jax.field.arithmetic import MERSENNE_61
from treeid_jax.field.bounds import DEFAULT_ERROR
from treeid_jax.methods import layout
from treeid_jax.methods.evidence import gather_evidence
from treeid_jax.methods.plan import make_plan
from treeid_jax.model.model import Model, check_model
from treeid_jax.results.result import Result


def identify(
    model: Model,
    *,
    seed: int = 0,
    method: str = "spanning",
    error: float = DEFAULT_ERROR,
    prime: int = MERSENNE_61,
    trials: int | None = None,
) -> Result:
    """Decide each coefficient of a model, say why, and give its formulas.

    The options are those of `classify`. A small model is decided with NumPy, without importing
    JAX; the result is the same either way.

    Raises:
        ModelError: an option is not valid, or the model is too large for the method.
    """
    check_model(model)
    nodes = len(model.nodes)
    plan = make_plan(nodes, method=method, seed=seed, error=error, prime=prime, trials=trials)
    given = np.array([model.parents])
    order, _ = layout.ancestral_order(given)
    parents, bidirected = layout.reorder(given, model.bidirected[None], order)
    backend = Host() if nodes <= plan.method.max_host_nodes else _first_device()
    findings = plan.method.explain(layout.to_graphs(parents, bidirected), plan.points, backend)
    evidence = gather_evidence(findings, parents[0], order[0])
    return Result(model, method, plan.points.seed, plan.error_bound, plan.points.trials, evidence)


def _first_device() -> Backend:
    from treeid_jax.backends.device import lanes

    return lanes(None)[0]
