"""A config's method, seed and error, as plans for models of each size."""

from typing import NamedTuple

from treeid_jax.methods.plan import Plan, make_plan


class Planner(NamedTuple):
    method: str  # "auto" only for own models that are not all forests
    seed: int
    error: float

    def for_trees(self, nodes: int) -> Plan:
        method = "walk" if self.method == "walk" else "spanning"
        return make_plan(nodes, method=method, seed=self.seed, error=self.error)

    def for_graphs(self, nodes: int, peels: int = 1) -> Plan:
        """So many peels of one model share the accepted error."""
        return make_plan(nodes, method="peel", seed=self.seed, error=self.error / peels)
