"""How many values an edge or an effect takes on the solutions that the peel and the pins leave."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.field.matrices import total_effects
from treeid_jax.methods.peel import chain, groebner
from treeid_jax.methods.peel.roots import Residue
from treeid_jax.methods.peel.rows import Rows
from treeid_jax.methods.peel.system import system_of

Edge = tuple[int, int]


class Remainder:
    """What is left of one model, at the first of its points."""

    def __init__(self, rows: Rows, model: int, directed: Array) -> None:
        live, points = rows.of_model(model), rows.points
        values, prime = rows.values[live, 0], points.field.prime
        self.coefficients = np.where(directed, points.paths[0], 0)
        self.vectors = values[:, points.size :]
        effects = total_effects(self.coefficients, prime)
        self.system = system_of(values, rows.owner[live], rows.missing[model], effects, prime)

    def counts(self, edges: Sequence[Edge]) -> dict[Edge, int]:
        """Of those edges that are within the limits."""
        found = {}
        for part in self.system.parts():
            if (wanted := [edge for edge in edges if edge[1] in part]) and (
                unknowns := self.solved(part)
            ):
                found |= {edge: self.shift(edge, unknowns).values() for edge in wanted}
        return found

    def solved(self, nodes: Sequence[int]) -> dict[int, Residue] | None:
        system = self.system.restricted(nodes)
        with suppress(ArithmeticError):  # at a point that misleads
            return chain.solve(system) or groebner.solve(system)
        return None

    def shift(self, edge: Edge, unknowns: dict[int, Residue]) -> Residue:
        """The edge's coordinate of δ."""
        first, *rest = (
            unknowns[row] * int(self.vectors[row, edge[0]]) for row in self.system.unknowns[edge[1]]
        )
        return sum(rest, first)
