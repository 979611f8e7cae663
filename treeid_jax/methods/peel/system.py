"""The bilinear equations that the peel and the pins leave, at one point."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from treeid_jax.backends.arrays import Array
from treeid_jax.field.matrices import to_flint
from treeid_jax.model.paths import connected

Form = list[list[int]]


@dataclass(frozen=True)
class System:
    """Each row has an unknown x, and each node the vector w = (1, its unknowns)."""

    unknowns: dict[int, list[int]]  # the rows of each node
    equations: dict[tuple[int, int], Form]  # w_i · form · w_j = 0
    loops: dict[int, dict[int, list[int]]]  # on cycles, w_i · loops[i][j] is entry [i, j] of I - δT
    prime: int

    def parts(self) -> list[list[int]]:
        """The nodes of each part that shares no equation or cycle with the others."""
        cycles = ((i, j) for i, others in self.loops.items() for j in others)
        return connected([*((i, i) for i in self.unknowns), *self.equations, *cycles])

    def restricted(self, nodes: Sequence[int]) -> "System":
        kept = set(nodes)
        return System(
            {node: self.unknowns[node] for node in nodes},
            {pair: form for pair, form in self.equations.items() if pair[0] in kept},
            {node: others for node, others in self.loops.items() if node in kept},
            self.prime,
        )

    def determinant(self, vectors: dict[int, list[Any]], one: Any) -> Any:
        """det(I - Λ - δ), but for factors that are not zero, by Bareiss's elimination."""
        rows = [
            [dot(others[j], vectors[i]) if j in others else 0 * one for j in self.loops]
            for i, others in self.loops.items()
        ]
        pivot = one
        while rows:
            (head, *top), *rest = rows
            rows = [
                [(x * head - first * y) / pivot for x, y in zip(row, top, strict=True)]
                for first, *row in rest
            ]
            pivot = head
        return pivot


def system_of(values: Array, owner: Array, missing: Array, effects: Any, prime: int) -> System:
    """From one trial's rows, and the total effects T there as a matrix of FLINT's."""
    size = len(missing)
    slopes = values[:, :size].tolist()
    through = effects * to_flint(values[:, size:].T, prime)  # [nodes, rows]
    curvature = (-(to_flint(values[:, :size], prime) * through)).tolist()  # -uᵀ Σ v
    unknowns: dict[int, list[int]] = {}
    for row, node in enumerate(owner.tolist()):
        unknowns.setdefault(node, []).append(row)

    equations = {}
    for (i, left), (j, right) in combinations(unknowns.items(), 2):
        if missing[i, j]:
            form = [
                [0, *(slopes[f][i] for f in right)],
                *([slopes[e][j], *(int(curvature[e][f]) for f in right)] for e in left),
            ]
            if any(map(any, form)):
                equations[i, j] = form
    loops = {}
    for i, rows in unknowns.items():
        others = {
            j: [int(i == j), *(int(-through[j, e]) for e in rows)]
            for j in unknowns
            if effects[j, i] and effects[i, j]
        }
        if len(others) > 1 or any(others.get(i, [])[1:]):
            loops[i] = others
    return System(unknowns, equations, loops, prime)


def dot(left: Sequence[Any], right: Sequence[Any]) -> Any:
    total = left[0] * right[0]
    for k in range(1, len(left)):
        total = total + left[k] * right[k]
    return total
