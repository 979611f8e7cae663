"""What released programs rely on. Entries may be added here, but never changed or removed."""

import inspect
import json
import re

import numpy as np
import pytest

import treeid_jax as tj
from tests.support import treeid

IV = "z -> x -> y; x <-> y"
SIGMA = [[1.0, 0.8, 0.4], [0.8, 1.6, 1.1], [0.4, 1.1, 1.7]]
OPTIONS = "seed=0 error=1e-09 prime=2305843009213693951 trials=None"

# The positional arguments in order, then after * the keywords. A bare keyword has some default.
CALLS = {
    "parse": "text * format=None lavaan_defaults",
    "load": "path * format=None lavaan_defaults encoding=None",
    "dumps": "model format='dagitty' *",
    "save": "model path * format=None",
    "identify": f"model * method {OPTIONS}",
    "classify": f"parents bidirected * method='spanning' device=None {OPTIONS}",
    "draw": "model path=None *",
    "estimate": "model data=None * cov=None sample_size=None resamples=1000 level=0.95 seed=0 "
    "decimal=None encoding=None",
    "run_study": "config out=None * device=None workers=None scheduler=None progress=False",
    "Model.from_parents": "parents bidirected=() * names=None",
    "Model.from_edges": "directed bidirected=() * nodes=None latent=()",
    "Model.from_matrices": "directed bidirected * names=None",
    "Model.from_networkx": "graph bidirected=() *",
    "Result.solve": "self sigma *",
}
MODEL_FLAGS = "--seed --method --error --format --encoding --lavaan-defaults"
FLAGS = {
    "identify": f"{MODEL_FLAGS} --json --minimal --latex",
    "estimate": f"{MODEL_FLAGS} --data --cov --sample-size --n -n --resamples --level --decimal "
    "--json",
    "draw": f"{MODEL_FLAGS} --out",
    "run": "--out --dry-run --device --workers --scheduler",
    "report": "--help",
}


@pytest.mark.parametrize("name", CALLS)
def test_calls_keep_their_arguments(name):
    owner, _, method = name.partition(".")
    function = getattr(getattr(tj, owner), method) if method else getattr(tj, owner)
    assert owner in tj.__all__
    parameters = inspect.signature(function).parameters
    positional, keywords = (part.split() for part in CALLS[name].split("*"))
    in_order = [key for key, p in parameters.items() if p.kind == p.POSITIONAL_OR_KEYWORD]
    assert in_order[: len(positional)] == [word.partition("=")[0] for word in positional]
    for key, _, default in (word.partition("=") for word in positional + keywords):
        assert key in parameters
        assert not default or repr(parameters[key].default) == default
    required = [key for key, p in parameters.items() if p.default is p.empty]
    assert required == [word for word in positional if "=" not in word]


def test_objects_keep_their_attributes():
    model = tj.parse(IV)
    result = tj.identify(model)
    batch = tj.classify([model.parents], [model.bidirected])
    found = tj.estimate(model, cov=SIGMA)
    for instance, kind, names in [
        (model, tj.Model, "nodes parents bidirected directed_edges bidirected_edges notes"),
        (model, tj.Model, "to_networkx"),
        (result, tj.Result, "verdicts reasons edges error_bound model method seed trials"),
        (result, tj.Result, "solve to_dict to_latex to_sympy _repr_html_"),
        (result.edges["x", "y"], tj.Coefficient, "parent child verdict reason explanation"),
        (result.edges["x", "y"], tj.Coefficient, "formulas instrument cycles via path"),
        (result.to_sympy(), tuple, "covariances steps coefficients"),
        (batch, tj.Batch, "verdicts reasons cycle_lengths error_bound model_error_bound trials"),
        (found, tj.Estimate, "values intervals warnings result level sample_size notes to_dict"),
    ]:
        assert isinstance(instance, kind)
        assert [name for name in names.split() if not hasattr(instance, name)] == []
    assert len(result.to_sympy()) == 3
    assert (result.method, model.parents) == ("spanning", (-1, 0, 1))
    assert issubclass(tj.ModelError, ValueError)
    assert issubclass(tj.FormulaWarning, UserWarning)


def test_verdicts_and_reasons_keep_their_numbers():
    verdicts = ["unidentifiable", "identifiable", "two_identifiable"]
    assert [tj.Verdict(k).label for k in range(3)] == verdicts
    assert [(tj.Reason(k).label, tj.Reason(k).verdict) for k in range(8)] == [
        ("no_cycle", 0),
        ("trivial_cycles", 0),
        ("instrument", 1),
        ("propagation", 1),
        ("pole", 1),
        ("two_cycles", 1),
        ("double_root", 1),
        ("two_roots", 2),
    ]


def test_examples_stay():
    names = "paper_figure_1 paper_figure_2 instrument propagation two_cycles pole two_roots"
    for name in [*names.split(), "no_cycle", "trivial_cycles"]:
        assert getattr(tj.examples, name) == tj.load(tj.examples.folder / f"{name}.dagitty")


def test_a_latent_cause_shows_as_bidirected_edges():
    model = tj.parse("u [latent]; u -> {a b c d}; a -> b")
    assert (model.nodes, model.parents) == (("a", "b", "c", "d"), (-1, 0, -1, -1))
    assert (model.bidirected == ~np.eye(4, dtype=bool)).all()
    assert model.directed_edges == [("a", "b")]
    assert len(model.bidirected_edges) == 6
    assert tj.identify(model, method="walk").verdicts == {("a", "b"): tj.Verdict.UNIDENTIFIABLE}
    assert tj.parse("u [latent]; z -> x -> y; u -> {x y}") == tj.parse(IV)


@pytest.mark.parametrize("command", FLAGS)
def test_commands_keep_their_flags(command):
    offered = re.findall(r"(?<![\w-])--?[a-z][a-z-]*", treeid(command, "--help").stdout)
    assert set(FLAGS[command].split()) <= set(offered)


def test_json_keeps_its_keys_and_formulas():
    content = json.loads(json.dumps(tj.estimate(tj.parse(IV), cov=SIGMA).to_dict()))
    keys = "nodes method seed trials error_bound edges cycles steps notes level sample_size"
    assert set(keys.split()) <= content.keys()
    edge = {
        "parent": "x",
        "child": "y",
        "verdict": "identifiable",
        "reason": "instrument",
        "instrument": "z",
        "via": None,
        "start": "y",
        "formulas": ["cov(z, y) / cov(z, x)"],
        "steps": ["coef(y)"],
        "values": [0.5],
        "intervals": [],
        "warnings": [],
    }
    assert content["edges"][1].items() >= edge.items()
    assert "explanation" in content["edges"][1]
    step = {"name": "coef(y)", "expression": ["/", ["cov", "z", "y"], ["cov", "z", "x"]]}
    assert content["steps"][1] == step
    (cycle,) = tj.identify(tj.examples.two_roots).to_dict()["cycles"]
    assert cycle.keys() >= {"start", "nodes", "length"}
