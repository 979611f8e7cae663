"""The counts of some models. Tallies add up exactly, so the order of the work does not matter."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.verdicts import TREE_REASONS, Verdict

EXAMPLES_PER_REASON = 3

VERDICTS = (Verdict.IDENTIFIABLE, Verdict.TWO_IDENTIFIABLE, Verdict.UNIDENTIFIABLE)
REASONS = tuple(
    reason for verdict in VERDICTS for reason in TREE_REASONS if reason.verdict == verdict
)
MODEL_COUNTS = tuple(f"models_{verdict.label}" for verdict in VERDICTS)
PARAMETER_COUNTS = (
    *(f"parameters_{verdict.label}" for verdict in VERDICTS),
    *(f"reason_{reason.label}" for reason in REASONS),
)
COUNTS = ("models", *MODEL_COUNTS, *PARAMETER_COUNTS)
SQUARES = tuple(f"squares_{name}" for name in PARAMETER_COUNTS)
"""Sums of each model's count squared. They give the variance between models."""


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)  # by COUNTS and SQUARES
    cycle_lengths: Counter[int] = field(default_factory=Counter)  # parameters, by shortest cycle
    examples: dict[str, list[int]] = field(default_factory=dict)  # positions, by reason
    rows: list[dict[str, Any]] = field(default_factory=list)  # of the user's own models
    seen: int = 0

    def add(self, reasons: Array, cycle_lengths: Array | None, weight: int = 1) -> None:
        """Count a block of models, each of which stands for `weight` of them."""
        # With the models along the last axis, every step below runs on whole vectors.
        by_node = np.ascontiguousarray(reasons.T)
        small = np.uint8 if len(by_node) < 256 else np.uint16
        by_reason = {
            reason: (by_node == np.int8(reason)).view(np.uint8).sum(axis=0, dtype=small)
            for reason in REASONS
        }
        by_verdict: list[Array] = [
            sum(count for reason, count in by_reason.items() if reason.verdict == verdict)
            for verdict in VERDICTS
        ]
        unidentifiable = np.count_nonzero(by_verdict[2])
        not_unique = np.count_nonzero(by_verdict[1] | by_verdict[2])
        models = (
            len(reasons),
            len(reasons) - not_unique,
            not_unique - unidentifiable,
            unidentifiable,
        )
        counts: dict[str, Any] = dict(zip(("models", *MODEL_COUNTS), models, strict=True))
        per_model = np.array([*by_verdict, *by_reason.values()], np.int64)
        counts.update(zip(PARAMETER_COUNTS, per_model.sum(axis=1), strict=True))
        counts.update(zip(SQUARES, np.einsum("ij,ij->i", per_model, per_model), strict=True))
        self.counts.update({name: int(count) * weight for name, count in counts.items()})

        if cycle_lengths is not None:
            lengths = np.bincount(cycle_lengths.ravel()).tolist()
            self.cycle_lengths.update({k: n * weight for k, n in enumerate(lengths) if k and n})
        for reason, count in by_reason.items():
            found = self.examples.setdefault(reason.label, [])
            if wanted := EXAMPLES_PER_REASON - len(found):
                found += (self.seen + np.flatnonzero(count)[:wanted]).tolist()
        self.seen += len(reasons)
