"""How often is each method wrong with a small prime, and how far below its bound is that?"""

import numpy as np
from matplotlib.figure import Figure

import treeid_jax as tj
from experiments.output import argument_parser, markdown_table
from experiments.workloads import random_models
from treeid_jax.drawing.figures import figure_style, save_figure

NODES = 6
PRIMES = (31, 101, 331, 1009, 3301, 10007)
TRIALS = (1, 2, 3)
MODELS, SEEDS = 256, 1500
STYLES = (("#0072b2", "o"), ("#d55e00", "s"), ("#009e73", "^"))


def measure(method: str) -> dict[tuple[int, int], tuple[int, float]]:
    """By trials and prime: the number of models with a wrong verdict, and the bound for one.

    Models in a batch share their random points, so it is the seeds that must be many.
    """
    parents, bidirected = random_models(20 * MODELS, NODES, density=0.5, root_confounded=True)
    exact = tj.classify(parents, bidirected)
    on_graph_alone = np.isin(exact.reasons, (-1, tj.Reason.NO_CYCLE)).all(axis=1)
    chosen = np.flatnonzero(~on_graph_alone)[:MODELS]
    models, truth = (parents[chosen], bidirected[chosen]), exact.verdicts[chosen]
    found = {}
    for trials in TRIALS:
        for prime in PRIMES:
            wrong = 0
            for seed in range(SEEDS):
                batch = tj.classify(*models, method=method, prime=prime, trials=trials, seed=seed)
                wrong += int((batch.verdicts != truth).any(axis=1).sum())
            found[trials, prime] = wrong, batch.model_error_bound
    return found


def plot(results: dict[str, dict[tuple[int, int], tuple[int, float]]]) -> Figure:
    figure = Figure(figsize=(7.5, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, (method, found) in zip(panels, results.items(), strict=True):
        for trials, (colour, marker) in zip(TRIALS, STYLES, strict=True):
            wrong, bounds = np.array([found[trials, prime] for prime in PRIMES]).T
            rates = np.where(wrong > 0, wrong / (MODELS * SEEDS), np.nan)
            name = f"{trials} trial{'s' * (trials > 1)}"
            panel.loglog(PRIMES, bounds, "--", color=colour, label=f"bound, {name}")
            panel.loglog(PRIMES, rates, marker=marker, color=colour, label=f"measured, {name}")
        panel.axhspan(1e-8, 1 / (MODELS * SEEDS), color="0.93")
        panel.text(PRIMES[0], 2e-7, "too rare to be seen in this many runs", color="0.35")
        panel.set(title=method, xlabel="prime", ylim=(1e-7, 2))
    panels[0].set_ylabel(f"chance of a wrong verdict in a model of {NODES} nodes")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


if __name__ == "__main__":
    out = argument_parser(__doc__).parse_args().out
    results = {method: measure(method) for method in ("spanning", "walk")}
    with figure_style():
        save_figure(plot(results), out / "small_primes.png")
    rows = [
        [
            method,
            str(trials),
            str(prime),
            f"{wrong:,}",
            f"{wrong / (MODELS * SEEDS):.1e}",
            f"{bound:.1e}",
        ]
        for method, found in results.items()
        for (trials, prime), (wrong, bound) in found.items()
    ]
    print(markdown_table(["method", "trials", "prime", "wrong", "rate", "bound"], rows))
