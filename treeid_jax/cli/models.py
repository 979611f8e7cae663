"""The commands that take one model."""

import json
import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from typing import Any

import treeid_jax as tj
from treeid_jax.cli.reading import read_model, reading_options
from treeid_jax.field.bounds import DEFAULT_ERROR
from treeid_jax.identify import METHODS
from treeid_jax.names import printable


def identify_options(parser: ArgumentParser) -> None:
    _model_options(parser)
    _effect_option(parser)
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print one JSON object")
    output.add_argument("--minimal", action="store_true", help="print a number for each edge")
    output.add_argument("--latex", action="store_true", help="print the formulas as LaTeX")


def identify(options: Namespace) -> None:
    """The verdict, the reason and the formula for each edge."""
    result = _identified(options)
    if options.minimal:
        print(*(int(verdict) for verdict in result.verdicts.values()))
    elif options.json:
        print(json.dumps(result.to_dict()))
    else:
        print(result.to_latex() if options.latex else result)


def estimate_options(parser: ArgumentParser) -> None:
    _model_options(parser)
    _effect_option(parser)
    add, source = parser.add_argument, parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--data", metavar="FILE", help="a table: CSV, TSV, xlsx or Parquet")
    source.add_argument("--cov", metavar="FILE", help="a covariance matrix, full or a triangle")
    add("--sample-size", "--n", "-n", type=int, metavar="N", help="the observations behind --cov")
    add("--resamples", type=int, default=1000, help="for the bootstrap (default: 1000)")
    add("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    add("--decimal", metavar="MARK", help=". or , (default: told from the numbers)")
    add("--json", action="store_true", help="print one JSON object")


def estimate(options: Namespace) -> None:
    """The coefficients' values, with bootstrap intervals."""
    from treeid_jax.estimation.estimate import warning_lines

    passed_on = ("data", "cov", "sample_size", "resamples", "level", "seed", "decimal", "encoding")
    with warnings.catch_warnings(action="ignore", category=tj.FormulaWarning):
        found = tj.estimate(_identified(options), **{k: getattr(options, k) for k in passed_on})
    _tell("note", found.notes)
    print(json.dumps(found.to_dict()) if options.json else found)
    _tell("warning", warning_lines(found))


def draw_options(parser: ArgumentParser) -> None:
    _model_options(parser)
    parser.add_argument("--out", metavar="FILE", required=True, help="a .png, .svg or .pdf file")


def draw(options: Namespace) -> None:
    """A picture of the model with its verdicts."""
    with warnings.catch_warnings(record=True) as caught:
        tj.draw(_identified(options), options.out)
    _tell("note", dict.fromkeys(str(warning.message) for warning in caught))


def _model_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    reading_options(parser)
    add("--seed", type=int, default=0, help="the same seed gives the same output (default: 0)")
    add("--method", choices=METHODS, default="auto", help="(default: auto)")
    add("--error", type=float, default=DEFAULT_ERROR, help="accepted chance of a wrong verdict")


def _effect_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--effect",
        dest="effects",
        nargs=2,
        action="append",
        metavar=("CAUSE", "OUTCOME"),
        help="an effect to report, any number of times (default: those that the model marks)",
    )


def _identified(options: Namespace) -> tj.Result:
    model = read_model(options)
    _tell("note", model.notes)
    how: dict[str, Any] = {
        name: getattr(options, name, None) for name in ("seed", "method", "error", "effects")
    }
    result = tj.identify(model, **how)
    _tell("note", result.notes[len(model.notes) :])
    return result


def _tell(kind: str, messages: Iterable[str]) -> None:
    for message in messages:
        print(f"{kind}: {printable(message)}", file=sys.stderr)
