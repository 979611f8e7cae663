"""Do the two methods give the same reasons on random trees and forests?"""

import sys
from collections import Counter

import numpy as np

import treeid_jax as tj
from experiments.workloads import random_models
from treeid_jax.verdicts import TREE_REASONS

SIZES = (5, 6, 7, 8, 9, 10, 12, 14, 16, 20)
KINDS = (  # missing edges per node, whether the first root is confounded with all, chance of a root
    (1.0, True, 0.0),
    (1.4, True, 0.0),
    (1.0, False, 0.0),
    (1.0, True, 0.15),
    (2.0, False, 0.15),
)


def compare(models: int, seed: int) -> tuple[int, Counter[tj.Reason]]:
    """The number of models on which the methods differ, and of models with each reason."""
    generator, count = np.random.default_rng(seed), models // (len(SIZES) * len(KINDS))
    disagreements, reasons = 0, Counter[tj.Reason]()
    for nodes in SIZES:
        for missing, root_confounded, roots in KINDS:
            density, draw = max(0.3, 1 - 2 * missing / (nodes - 1)), int(generator.integers(2**32))
            parents, bidirected = random_models(count, nodes, density, root_confounded, draw)
            parents[generator.random(parents.shape) < roots] = -1
            spanning = tj.classify(parents, bidirected, seed=draw).reasons
            walk = tj.classify(parents, bidirected, seed=draw + 1, method="walk").reasons
            disagreements += int((spanning != walk).any(axis=1).sum())
            reasons += Counter({r: int((spanning == r).any(axis=1).sum()) for r in TREE_REASONS})
    return disagreements, reasons


if __name__ == "__main__":
    differing, found = compare(models=100_000, seed=0)
    print(f"100,000 models, {differing} disagreements. Models with each reason:")
    for reason in TREE_REASONS:
        print(f"  {reason.label:15} {found[reason]:7,}")
    sys.exit(differing > 0)
