"""Singular, the peer on mixed graphs: each edge's number of values, by elimination alone."""

import resource
import shutil
import subprocess
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from experiments.workloads import Graphs
from treeid_jax.field.arithmetic import Field
from treeid_jax.methods.point import Point

PRIME = 2**31 - 1
MOST_BYTES, MOST_SECONDS = 2 * 2**30, 120  # a rare graph takes all that there is


def is_installed() -> bool:
    return bool(shutil.which("Singular"))


def run(graphs: Graphs) -> tuple[float, list[list[int]]]:
    """The seconds it takes an acyclic graph, without start-up, and its edges' counts row by row."""
    generator = np.random.default_rng(0)
    lines = (line for graph in zip(*graphs, strict=True) for line in _script(*graph, generator))
    start_up, _ = _timed("")
    seconds, printed = _timed("\n".join(lines))
    counts = [list(map(int, line.split()[1:])) for line in printed.splitlines()]
    return (seconds - start_up) / len(counts), counts


def _script(
    directed: NDArray[np.bool_], bidirected: NDArray[np.bool_], generator: np.random.Generator
) -> Iterator[str]:
    size, edges = len(directed), np.argwhere(directed).tolist()
    paths, square = generator.integers(1, PRIME, (2, size, size), np.uint64)
    omega = (np.triu(square) + np.triu(square, 1).T) * (bidirected | np.eye(size, dtype=bool))
    sigma = Point(paths * directed, omega, Field(PRIME)).sigma
    residuals = [
        [(node, ""), *((p, f"*(-x{k})") for k, (p, child) in enumerate(edges) if child == node)]
        for node in range(size)
    ]
    equations = [
        "+".join(f"{sigma[v, w]}{a}{b}" for v, a in residuals[i] for w, b in residuals[j])
        for i, j in np.argwhere(np.triu(~bidirected, 1))
    ]
    names = [*(f"x{k}" for k in range(len(edges))), "t"]
    yield f"ring r = {PRIME}, ({','.join(names)}), dp; ideal J; string s;"
    yield f"ideal I = std(ideal({','.join([*equations, 't-1'])}));"
    for x in names[:-1]:
        yield f"J = eliminate(I, {'*'.join(name for name in names if name != x)});"
        roots = f"deg(J[1]) - deg(gcd(J[1], diff(J[1], {x})))"
        yield f'if (size(J) == 0) {{s = s + " 0";}} else {{s = s + " " + string({roots});}}'
    yield '"counts" + s; kill s; kill r;'


def _timed(script: str) -> tuple[float, str]:
    started = time.perf_counter()
    with subprocess.Popen(
        ["Singular", "-q"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        if hasattr(resource, "prlimit"):
            resource.prlimit(process.pid, resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
        try:
            printed, _ = process.communicate(f"{script}\nquit;\n", MOST_SECONDS)
        finally:
            process.kill()
    return time.perf_counter() - started, printed
