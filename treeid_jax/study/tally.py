"""The counts of some models. Tallies add up exactly, so the order of the work does not matter."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.study import columns
from treeid_jax.study.columns import HALF_TREK, NOT_COUNTED, REASONS, TREE_VERDICTS, VERDICTS
from treeid_jax.verdicts import UNCOUNTED

EXAMPLES_PER_KIND = 3

_MODEL_COUNTS = ("models", *columns.by_verdict("models", TREE_VERDICTS))
_PARAMETER_COUNTS = (*columns.by_verdict("parameters", TREE_VERDICTS), *columns.REASON_COUNTS)


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)  # by `Columns.stored`
    histogram: Counter[int] = field(default_factory=Counter)  # by `Columns.histogram`
    examples: dict[str, list[int]] = field(default_factory=dict)  # positions, by reason or verdict
    rows: list[dict[str, Any]] = field(default_factory=list)  # of the user's own models
    seen: int = 0

    def add(self, reasons: Array, cycle_lengths: Array | None, weight: int = 1) -> None:
        """Count a block of trees, each of which stands for `weight` of them."""
        # With the models along the last axis, every step below runs on whole vectors.
        by_node = np.ascontiguousarray(reasons.T)
        small = np.uint8 if len(by_node) < 256 else np.uint16
        by_reason = {
            reason: (by_node == np.int8(reason)).view(np.uint8).sum(axis=0, dtype=small)
            for reason in REASONS
        }
        by_verdict: list[Array] = [
            sum(count for reason, count in by_reason.items() if reason.verdict == verdict)
            for verdict in TREE_VERDICTS
        ]
        unidentifiable = np.count_nonzero(by_verdict[2])
        not_unique = np.count_nonzero(by_verdict[1] | by_verdict[2])
        models = (
            len(reasons),
            len(reasons) - not_unique,
            not_unique - unidentifiable,
            unidentifiable,
        )
        counts: dict[str, Any] = dict(zip(_MODEL_COUNTS, models, strict=True))
        wide = np.min_scalar_type(len(reasons) * len(by_node) ** 2)
        per_model = np.array([*by_verdict, *by_reason.values()], wide)
        counts.update(zip(_PARAMETER_COUNTS, per_model.sum(axis=1, dtype=wide), strict=True))
        squares = np.einsum("ij,ij->i", per_model, per_model)
        counts.update(zip(columns.TREES.moments, squares, strict=True))
        self.counts.update({name: int(count) * weight for name, count in counts.items()})

        if cycle_lengths is not None:
            lengths = np.bincount(cycle_lengths.ravel()).tolist()
            self.histogram.update({k: n * weight for k, n in enumerate(lengths) if k and n})
        for reason, count in by_reason.items():
            self._keep_examples(reason.label, count, self.seen)
        self.seen += len(reasons)

    def add_graphs(self, solutions: Array, edges: Array) -> Array:
        """Count a block of any models, and return which of them are identifiable.

        `solutions` is int16 [models, places], with 1 at a place that holds no edge, and `edges` has
        each model's number of them.
        """
        models, places = solutions.shape
        edges = edges.astype(np.int64)
        infinite = (solutions == 0).view(np.uint8).sum(axis=1, dtype=np.uint16)
        rare = np.flatnonzero(solutions.view(np.uint16) > 1)  # UNCOUNTED too, without its sign
        values = solutions.ravel()[rare]
        two, finite, uncounted = (
            np.bincount(rare[chosen] // places, minlength=models)
            for chosen in (values == 2, values != 2, values == UNCOUNTED)
        )
        by_verdict = (edges - two - finite - infinite, two, finite, infinite.astype(np.int64))
        names = (*columns.by_verdict("parameters"), NOT_COUNTED)
        for name, count in zip(names, (*by_verdict, uncounted), strict=True):
            self.counts[name] += int(count.sum())
            self.counts[f"squares_{name}"] += int(count @ count)
            self.counts[f"products_{name}"] += int(count @ edges)

        worst = np.select([infinite > 0, finite > 0, two > 0], VERDICTS[:0:-1], VERDICTS[0])
        for verdict in VERDICTS:
            self.counts[f"models_{verdict.label}"] += int(np.count_nonzero(worst == verdict))
            self._keep_examples(verdict.label, (worst == verdict) & (edges > 0), self.seen)
        self._keep_examples("uncounted", uncounted, self.seen)
        several = np.bincount(values[values != UNCOUNTED], minlength=2)
        several[:2] = infinite.sum(), by_verdict[0].sum()
        self.histogram.update({k: n for k, n in enumerate(several.tolist()) if n})
        self.counts["models"] += models
        self.seen += models
        return worst == VERDICTS[0]

    def add_half_trek(self, half_trek: Array, identifiable: Array) -> None:
        """For the block that was counted last."""
        self.counts[HALF_TREK] += int(np.count_nonzero(half_trek))
        first = self.seen - len(half_trek)
        self._keep_examples("beyond_half_trek", identifiable & ~half_trek, first)

    def _keep_examples(self, kind: str, flags: Array, first: int) -> None:
        found = self.examples.setdefault(kind, [])
        if wanted := EXAMPLES_PER_KIND - len(found):
            found += (first + np.flatnonzero(flags)[:wanted]).tolist()
