"""Cases and reference arithmetic for the tests. None of it uses the package's algebra."""

import json
import os
import subprocess
import sys
from fractions import Fraction
from functools import cache
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np

import treeid_jax as tj

ROOT_DIR = Path(__file__).parent.parent
DATA = ROOT_DIR / "tests" / "data"
METHODS = ["spanning", "walk"]
TREEID = [sys.executable, "-m", "treeid_jax"]
AWKWARD_NAMES = ['say "hi"', "back\\slash\\", "$a_b$", "<b>&lt;", "[red]", "=1+2", "%#{~^}", "血压"]


@cache
def cases(name):
    return [json.loads(line) for line in (DATA / f"{name}.jsonl").read_text().splitlines()]


def groebner_cases():
    return cases("groebner")


def graph_of(case, order=None):
    """The nodes keep their numbers as names, in any order."""
    nodes = range(case["nodes"]) if order is None else order
    return tj.Model.from_edges(case["directed"], case["bidirected"], nodes=nodes)


def graph_arrays(graphs, nodes):
    directed, bidirected = np.zeros((2, len(graphs), nodes, nodes), bool)
    for k, case in enumerate(graphs):
        for array, key in ((directed, "directed"), (bidirected, "bidirected")):
            for i, j in case[key]:
                array[k, i, j] = True
    return directed, bidirected | bidirected.transpose(0, 2, 1)


def true_point(model, generator, exact=False):
    """Λ and Σ of a mixed graph, with coefficients of either sign."""
    _, omega = parameters(model, generator, exact)
    size = len(model.nodes)
    coefficients = np.zeros((size, size), omega.dtype)
    for parent, child in model.directed_edges:
        value = Fraction(int(generator.integers(300, 1200) * generator.choice([-1, 1])), 1009)
        coefficients[model.nodes.index(parent), model.nodes.index(child)] = value
    effects = inverse(np.eye(size, dtype=int) - coefficients)
    return coefficients, effects.T @ omega @ effects


def true_effect(coefficients, cause, outcome):
    cut = coefficients.copy()
    cut[:, cause] = 0
    return inverse(np.eye(len(cut), dtype=int) - cut)[cause, outcome]


def inverse(matrix):
    if matrix.dtype != object:
        return np.linalg.inv(matrix)
    import sympy

    return np.vectorize(lambda x: Fraction(x.p, x.q))(np.array(sympy.Matrix(matrix).inv()))


def model_of(case):
    return tj.Model.from_parents(case["parents"], case["bidirected"])


def shuffled(case, generator):
    order = generator.permutation(len(case["parents"])).tolist()
    place = {-1: -1} | {node: k for k, node in enumerate(order)}
    return {
        "parents": [place[case["parents"][node]] for node in order],
        "bidirected": [[place[i], place[j]] for i, j in case["bidirected"]],
        "verdicts": [case["verdicts"][node] for node in order],
        "reasons": [case["reasons"][node] for node in order],
    }


def arrays_of(models):
    return np.array([m.parents for m in models]), np.array([m.bidirected for m in models])


def with_missing(parents, missing):
    bidirected = ~np.eye(len(parents), dtype=bool)
    for i, j in missing:
        bidirected[i, j] = bidirected[j, i] = False
    return tj.Model.from_parents(parents, bidirected)


def ring(nodes, path=False):
    """Only the ring 1 - 2 - ... - 1 is missing."""
    generator = np.random.default_rng(nodes)
    parents = [-1, *(v - 1 if path else int(generator.integers(v)) for v in range(1, nodes))]
    return with_missing(parents, [(v, v % (nodes - 1) + 1) for v in range(1, nodes)])


def renamed(model, names):
    return tj.Model.from_parents(model.parents, model.bidirected, names=names[: len(model.nodes)])


def parameters(model, generator, exact=True):
    """Coefficients of mixed signs and a positive definite Ω, as fractions or floats."""
    n = len(model.nodes)

    def draw(size, denominator):
        numerators = generator.integers(50_000, 150_000, size) * generator.choice([-1, 1], size)
        if not exact:
            return numerators / denominator
        return np.vectorize(lambda k: Fraction(int(k), denominator), otypes=[object])(numerators)

    omega = np.triu(draw((n, n), 100_003), 1) * model.bidirected
    omega = omega + omega.T
    omega[range(n), range(n)] = abs(omega).sum(axis=1) + abs(draw(n, 100_003))
    return draw(n, 100_003), omega


def covariance(model, coefficients, omega):
    """Σ from each variable's expansion in the errors of its ancestors."""
    effects = np.zeros_like(omega)
    for node in range(len(model.nodes)):
        ancestor, effect = node, 1
        while ancestor != -1:
            effects[node, ancestor] = effect
            ancestor, effect = model.parents[ancestor], effect * coefficients[ancestor]
    return effects @ omega @ effects.T


def edge_matrix(model, sigma, i, j):
    """The paper's weight of the missing edge {i, j}."""
    p, q = model.parents[i], model.parents[j]
    return np.array([[sigma[i, q], -sigma[i, j]], [sigma[p, q], -sigma[p, j]]], object)


def rank_two_graph(model, sigma):
    graph = nx.empty_graph(v for v, parent in enumerate(model.parents) if parent != -1)
    for i, j in combinations(list(graph), 2):
        (b, d), (a, c) = edge_matrix(model, sigma, i, j)
        if not model.bidirected[i, j] and b * c != a * d:
            graph.add_edge(i, j)
    return graph


def is_identifying(model, sigma, cycle):
    product = np.eye(2, dtype=object)
    for i, j in zip(cycle, [*cycle[1:], cycle[0]], strict=True):
        product = product @ edge_matrix(model, sigma, i, j)
    return product[0, 1] != 0 or product[1, 0] != 0 or product[0, 0] != product[1, 1]


def treeid(*arguments, stdin=b"", env=None, cwd=None):
    done = subprocess.run(
        [*TREEID, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        env=os.environ | (env or {}),
        cwd=cwd,
        timeout=300,
    )
    return subprocess.CompletedProcess(
        done.args, done.returncode, done.stdout.decode(), done.stderr.decode()
    )


def python(code, env=None):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | (env or {})
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
