"""What each kind of study counts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from treeid_jax.verdicts import TREE_REASONS, Verdict

VERDICTS = (Verdict.IDENTIFIABLE, Verdict.TWO_IDENTIFIABLE, Verdict.FINITE, Verdict.UNIDENTIFIABLE)
"""A model takes the last of these that any of its edges has."""
TREE_VERDICTS = tuple(verdict for verdict in VERDICTS if verdict != Verdict.FINITE)
REASONS = tuple(r for verdict in VERDICTS for r in TREE_REASONS if r.verdict == verdict)

HALF_TREK = "models_half_trek"
NOT_COUNTED = "parameters_uncounted"
REASON_COUNTS = tuple(f"reason_{reason.label}" for reason in REASONS)


def by_verdict(unit: str, verdicts: tuple[Verdict, ...] = VERDICTS) -> tuple[str, ...]:
    return tuple(f"{unit}_{verdict.label}" for verdict in verdicts)


class Columns(NamedTuple):
    """Stored studies depend on these."""

    verdicts: tuple[Verdict, ...]
    further: tuple[str, ...]
    histogram: str  # what parameters are also counted by
    moments: tuple[str, ...] = ()  # sums over models, which give the variance between them

    @property
    def counts(self) -> tuple[str, ...]:
        units = (by_verdict(unit, self.verdicts) for unit in ("models", "parameters"))
        return ("models", *(name for names in units for name in names), *self.further)

    @property
    def stored(self) -> tuple[str, ...]:
        return (*self.counts, *self.moments)


TREES = Columns(
    TREE_VERDICTS,
    REASON_COUNTS,
    "cycle_lengths",
    tuple(f"squares_{name}" for name in (*by_verdict("parameters", TREE_VERDICTS), *REASON_COUNTS)),
)
GRAPHS = Columns(
    VERDICTS,
    (HALF_TREK, NOT_COUNTED),
    "solutions",
    tuple(
        f"{moment}_{name}"
        for moment in ("squares", "products")
        for name in (*by_verdict("parameters"), NOT_COUNTED)
    ),
)
ANY_MODELS = Columns(VERDICTS, (NOT_COUNTED, *REASON_COUNTS), "solutions")


def columns_of(config: Mapping[str, Any]) -> Columns:
    """For a config as the manifest has it."""
    if config["method"] in ("spanning", "walk"):
        return TREES
    return ANY_MODELS if config["models"]["family"] == "files" else GRAPHS
