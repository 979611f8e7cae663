"""Speed beside FastTreeID and Singular, in one run. Writes benchmark.md and benchmark.png."""

import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import chain
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from matplotlib.figure import Figure

import treeid_jax as tj
from experiments import fasttreeid, singular, timing
from experiments.output import argument_parser, duration, machine, markdown_table
from experiments.workloads import Graphs, Models, long_cycle, random_graphs, random_models
from treeid_jax.drawing.figures import figure_style, save_figure


class Workload(NamedTuple):
    make: Callable[[], Models | Graphs]
    method: str
    peer_models: int  # the peer gets the first so many of the same models
    per_call: int | None = None  # and we so many


RING_100 = partial(long_cycle, 100)
CONFOUNDED = partial(random_models, 10**6, 8, 0.7, True)
WORKLOADS = {
    "confounded": Workload(CONFOUNDED, "spanning", 20_000),
    "100 confounded": Workload(CONFOUNDED, "spanning", 20_000, per_call=100),
    "plain": Workload(partial(random_models, 10**6, 8, 0.5, False), "spanning", 50_000),
    "medium": Workload(partial(random_models, 200_000, 16, 0.7, True), "spanning", 3_000),
    "long cycle": Workload(RING_100, "spanning", 1),
    "long cycle, walk": Workload(RING_100, "walk", 1),
    "graphs": Workload(partial(random_graphs, 200_000, 10, 0.2, 0.2), "peel", 3_000),
}
BATCH_SIZES = (1, 10, 100, 1000, 10_000, 100_000, 10**6)
RING_SIZES = {
    "spanning": (8, 16, 32, 64, 100, 200, 500, 1000, 2000, 5000),
    "walk": (8, 16, 32, 64, 100, 200, 300),
    "FastTreeID": (8, 16, 32, 64, 100),
}
STYLES = (("#0072b2", "o"), ("#d55e00", "s"), ("#009e73", "^"))


def first(models: Models | Graphs, count: int | None) -> Any:
    return models[0][:count], models[1][:count]


@cache
def fasttreeid_seconds(make: Callable[[], Models], count: int) -> float:
    """Its time for a model, once both of our methods have given its verdicts."""
    models = first(make(), count)
    seconds, verdicts = fasttreeid.run(models)
    for method in ("spanning", "walk"):
        if (tj.classify(*models, method=method).verdicts[:, 1:] != verdicts).any():
            sys.exit(f"The method {method} and FastTreeID disagree on {make}.")
    return seconds


def singular_seconds(make: Callable[[], Graphs], count: int) -> float:
    """Its time for a graph, once we have given its count for every edge."""
    directed, bidirected = graphs = first(make(), count)
    seconds, counts = singular.run(graphs)
    if tj.classify_graphs(directed, bidirected).solutions[directed].tolist() != [*chain(*counts)]:
        sys.exit(f"The method peel and Singular disagree on {make}.")
    return seconds


def workload_row(name: str) -> list[str]:
    make, method, count, per_call = WORKLOADS[name]
    models = first(make(), per_call)
    peer, peer_seconds = (
        (singular, singular_seconds) if method == "peel" else (fasttreeid, fasttreeid_seconds)
    )
    theirs = peer_seconds(make, count) if peer.is_installed() else None
    ours = timing.seconds_per_model(models, method)
    one_core = timing.in_new_process(timing.on_one_core, models, method)
    with TemporaryDirectory() as folder:
        start_up = partial(timing.start_up_seconds, first(models, 1000), method, folder)
        compiling, loading = timing.in_new_process(start_up), timing.in_new_process(start_up)

    def speed(seconds: float | None) -> str:
        if seconds is None:
            return "-"
        return duration(seconds) if count == 1 else f"{float(f'{1 / seconds:.3g}'):,.0f}/s"

    ratios = [
        f"{theirs / seconds:,.0f}×" if theirs and seconds else "-" for seconds in (ours, one_core)
    ]
    return [
        name,
        speed(theirs),
        speed(ours),
        ratios[0],
        speed(one_core),
        ratios[1],
        f"{compiling:.1f} s",
        f"{loading:.1f} s",
    ]


def ring_seconds() -> dict[str, dict[int, float]]:
    times = {
        method: {
            n: timing.seconds_per_model(long_cycle(n), method, 0.3) for n in RING_SIZES[method]
        }
        for method in ("spanning", "walk")
    }
    if fasttreeid.is_installed():
        rings = {n: partial(long_cycle, n) for n in RING_SIZES["FastTreeID"]} | {100: RING_100}
        times["FastTreeID"] = {n: fasttreeid_seconds(make, 1) for n, make in rings.items()}
    return times


def plot(rings: dict[str, dict[int, float]]) -> Figure:
    figure = Figure(figsize=(7.5, 3.2), layout="constrained")
    by_batch, by_nodes = figure.subplots(1, 2)
    models, count = CONFOUNDED(), WORKLOADS["confounded"].peer_models
    for (name, times), (colour, marker) in zip(rings.items(), STYLES, strict=False):
        by_nodes.loglog(list(times), list(times.values()), color=colour, marker=marker, label=name)
        if name == "FastTreeID":
            by_batch.axhline(1 / fasttreeid_seconds(CONFOUNDED, count), color=colour)
            continue
        sizes = BATCH_SIZES if name == "spanning" else BATCH_SIZES[:-1]
        rates = [1 / timing.seconds_per_model(first(models, size), name, 0.3) for size in sizes]
        by_batch.loglog(sizes, rates, color=colour, marker=marker)
    by_batch.set(
        title="confounded, 8 nodes", xlabel="models in the batch", ylabel="models a second"
    )
    by_nodes.set(title="one long cycle", xlabel="nodes", ylabel="seconds")
    for panel in (by_batch, by_nodes):
        panel.grid(color="0.92")
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def main() -> None:
    out = argument_parser(__doc__).parse_args().out
    peers = [
        f"Every answer of {name} was ours too."
        if peer.is_installed()
        else f"{name} is not installed, so there are no ratios to it."
        for name, peer in (("FastTreeID", fasttreeid), ("Singular", singular))
    ]
    header = [
        "workload",
        "peer",
        "all cores",
        "ratio",
        "one core",
        "ratio",
        "compiling",
        "from the cache",
    ]
    rows = []
    for name in WORKLOADS:
        print(f"Timing {name} ...", file=sys.stderr)
        rows.append(workload_row(name))
    rings = ring_seconds()
    ring_rows = [
        [f"{n:,}", *(duration(times[n]) if n in times else "-" for times in rings.values())]
        for n in sorted(set().union(*rings.values()))
    ]
    tables = [markdown_table(header, rows), markdown_table(["nodes", *rings], ring_rows)]
    text = "\n\n".join([machine(), *tables, *peers])
    print(text)
    (out / "benchmark.md").write_text(text + "\n", encoding="utf-8")
    with figure_style():
        save_figure(plot(rings), out / "benchmark.png")


if __name__ == "__main__":
    main()
