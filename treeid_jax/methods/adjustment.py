"""A minimal set to adjust for.

This is the adjustment criterion of Shpitser, VanderWeele and Robins (2010), found as a minimal
separator in the manner of van der Zander, Liśkiewicz and Textor (2019). Linear models obey
d-separation with feedback too.
"""

from collections import defaultdict

import numpy as np

from treeid_jax.methods.quantities import Quantity
from treeid_jax.model.model import Model
from treeid_jax.model.paths import reachable


def adjustment_set(model: Model, effect: Quantity) -> list[int] | None:
    """Observed nodes given which the regression of the outcome on the cause gives the effect."""
    _, cause, outcome = effect.key
    if max(cause, outcome) >= len(model.nodes):
        return None
    mediators = {slot.head for slot in effect.slots}
    forbidden = reachable(model.children_of, mediators)
    parents = [
        [parent for parent in own if parent != cause or node not in mediators]
        for node, own in enumerate(model.parents_of)
    ]
    ancestors = reachable(parents, [cause, outcome])
    cliques = _moral_cliques(model, parents, list(ancestors))
    allowed = {v for v in ancestors if v < len(model.nodes) and v not in forbidden}
    allowed -= {cause, outcome}
    # Starting from the outcome prefers its own causes, which leave the least noise.
    near_outcome = _touched(cliques, outcome, allowed)
    if cause in near_outcome or cause in forbidden:
        return None
    separator = near_outcome & allowed
    return sorted(separator & _touched(cliques, cause, separator))


def _moral_cliques(
    model: Model, parents: list[list[int]], nodes: list[int]
) -> dict[int, list[set[int]]]:
    """Each node's cliques: a set that bidirected edges connect, together with its parents."""
    spouses = defaultdict(set)
    for left, right in model.latent_pairs:
        spouses[left].add(right)
        spouses[right].add(left)
    left_over, cliques = set(nodes), defaultdict(list)
    while left_over:
        district = [left_over.pop()]
        for node in district:
            written = np.flatnonzero(model.confounded[node]) if node < len(model.nodes) else ()
            new = left_over.intersection([*spouses[node], *np.asarray(written).tolist()])
            left_over -= new
            district += new
        clique = {*district, *(parent for node in district for parent in parents[node])}
        for node in clique:
            cliques[node].append(clique)
    return cliques


def _touched(cliques: dict[int, list[set[int]]], start: int, walls: set[int]) -> set[int]:
    found, waiting, entered = {start}, [start], set()
    for node in waiting:
        for clique in cliques[node]:
            if id(clique) not in entered:
                entered.add(id(clique))
                waiting += clique - found - walls
                found |= clique
    return found
