"""Maximum likelihood against the answers of lavaan, which tests/data/lavaan_fits.R wrote down."""

import json
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import treeid_jax as tj
from tests.support import ROOT_DIR

LINES = (ROOT_DIR / "tests/data/lavaan_fits.jsonl").read_text().splitlines()
CASES = {case["name"]: case for case in map(json.loads, LINES)}
WIDTH = 2 * NormalDist().inv_cdf(0.975)

pytestmark = pytest.mark.filterwarnings("ignore::treeid_jax.FormulaWarning")


def estimated(case, units=1, **options):
    sigma = np.array(case["sigma"]) * np.outer(units, units)
    return tj.estimate(
        tj.parse(case["model"], lavaan_defaults=True),
        cov=pd.DataFrame(sigma, case["nodes"], case["nodes"]),
        sample_size=case["n"],
        **options,
    )


def known(found, left, operator, right):
    if operator == ":=":
        return found.defined[left][:2]
    edge = (left, right) if operator == "=~" else (right, left)
    return found.values[edge], found.intervals[edge]


@pytest.mark.parametrize("name", CASES)
def test_values_standard_errors_and_the_test_are_lavaans(name):
    case = CASES[name]
    found = estimated(case, estimator="ml")
    assert found.fit.df == case["df"]
    assert found.fit.chi_square == pytest.approx(case["chi_square"], abs=1e-3)
    assert found.fit.p_value == pytest.approx(case["p"], abs=1e-4)
    assert len(case["rows"]) == len(found.values) + len(found.defined)
    for *row, value, error in case["rows"]:
        values, ((low, high), *_) = known(found, *row)
        assert values[0] == pytest.approx(value, abs=2e-4), row
        assert (high - low) / WIDTH == pytest.approx(error, abs=2e-4), row
    assert ("negative variance" in (found.fit.problem or "")) == (name == "negative_variance")


@pytest.mark.parametrize("name", CASES)
def test_the_formulas_come_with_the_same_test_and_a_value_for_everything(name):
    case = CASES[name]
    found = estimated(case, resamples=50)
    assert found.fit.chi_square == pytest.approx(case["chi_square"], abs=1e-3)
    for *row, value, error in case["rows"]:
        values, intervals = known(found, *row)
        assert len(values) == len(intervals) > 0
        if case["p"] is None or case["p"] > 0.05:
            assert values[0] == pytest.approx(value, abs=3 * error), row


@pytest.mark.parametrize("name", ["feedback", "structural", "second_order", "misfit"])
def test_units_change_nothing(name):
    case = CASES[name]
    units = 10 ** np.random.default_rng(0).uniform(-12, 12, len(case["nodes"]))
    found = estimated(case, units, estimator="ml")
    assert found.fit.chi_square == pytest.approx(case["chi_square"], abs=1e-3)
    for *row, value, error in case["rows"]:
        (ours,), ((low, high),) = known(found, *row)
        assert ours / (high - low) * WIDTH == pytest.approx(value / error, rel=1e-3), row
