"""From the stored chunks to a row of counts and shares for each combination."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from treeid_jax.study.columns import TREES, Columns, by_verdict
from treeid_jax.study.design import Place
from treeid_jax.study.intervals import Sums, clustered, wilson
from treeid_jax.study.store import Store
from treeid_jax.study.tally import EXAMPLES_PER_KIND


@dataclass
class Summary:
    manifest: dict[str, Any]
    columns: Columns
    rows: list[dict[str, Any]] = field(default_factory=list)
    histograms: list[Counter[int]] = field(default_factory=list)  # one for each row
    models_with_notes: int = 0
    examples: dict[str, list[tuple[Place, int]]] = field(default_factory=dict)
    devices: set[str] = field(default_factory=set)

    @property
    def settings(self) -> list[str]:
        return list(self.manifest["combinations"][0]["settings"])

    @property
    def swept(self) -> list[str]:
        return [name for name in self.settings if len({row[name] for row in self.rows}) > 1]

    @property
    def sampled(self) -> bool:
        return "samples" in self.settings

    def table(self) -> pa.Table:
        table = pa.Table.from_pylist(self.rows)
        return table.replace_schema_metadata({"error_bound": repr(self.manifest["error_bound"])})


def summarize(store: Store) -> Summary:
    summary = Summary(store.manifest, store.columns)
    for number, entry in enumerate(store.manifest["combinations"]):
        counts: Counter[str] = Counter()
        summary.histograms.append(Counter())
        for place in (Place(number, index) for index in range(entry["chunks"])):
            _, tally, device = store.needed(place)
            counts.update(tally.counts)
            summary.histograms[-1].update(tally.histogram)
            summary.devices.add(device)
            summary.models_with_notes += sum(bool(row["notes"]) for row in tally.rows)
            for kind, positions in tally.examples.items():
                kept = summary.examples.setdefault(kind, [])
                kept += [(place, p) for p in positions[: EXAMPLES_PER_KIND - len(kept)]]
        summary.rows.append(
            {
                **entry["settings"],
                **{name: counts[name] for name in summary.columns.counts},
                **_shares(counts, summary.columns, summary.sampled),
                "error_bound": entry["error_bound"],
            }
        )
    return summary


def _shares(counts: Counter[str], columns: Columns, sampled: bool) -> dict[str, float]:
    """An exact count has no sampling error, so its interval is the share itself."""
    shares: dict[str, float] = {}
    models, parts = counts["models"], by_verdict("parameters")
    parameters = sum(counts[name] for name in parts)

    def products(name: str) -> int:
        """Trees of one size all have as many parameters, so theirs are not stored."""
        if columns is TREES:
            return counts[name] * (parameters // models)
        return counts[f"products_{name}"]

    for name in columns.counts[1:]:
        whole = models if name.startswith("models") else parameters
        low = high = share = counts[name] / whole if whole else float("nan")
        if sampled and name.startswith("models"):
            low, high = wilson(share, models)
        elif sampled and whole:
            part = Sums(counts[name], counts[f"squares_{name}"])
            every = Sums(parameters, sum(map(products, parts)))
            low, high = clustered(part, every, products(name), models)
        shares |= {f"share_{name}": share, f"share_{name}_low": low, f"share_{name}_high": high}
    return shares
