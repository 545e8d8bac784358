"""What do the short chains of a rehearsal cost in coverage? For docs/estimators.md.

    python benchmarks/short_chains.py [DRAWS]

Each hierarchical estimator meets the same simulated comparisons twice: with the rehearsal's sweeps,
and with ten times as many.
"""

import sys

import numpy as np
from peers import EXAMPLES

import kcbayes as kc
from kcbayes.methods.catalogue import estimator_of
from kcbayes.methods.hierarchical import Hierarchical
from kcbayes.problems.repeats import Repeats

BLOCK, TAU = 1000, 1.4


def covered(estimator, batches, sweeps):
    Hierarchical._sweeps, included = sweeps, estimator.base.comparison.included
    found = [estimator.batch(b, included, np.random.default_rng(2), False) for b in batches]
    return np.concatenate([((x.lower < 0) & (x.upper > 0)).ravel() for x in found]) * 100.0


def main(draws):
    for law in ("normal", "laplace", "student-t", "skew-t"):
        c = kc.read(EXAMPLES / "ccqm-k25.csv", estimator=f"hierarchical-{law}")
        estimator, rng = estimator_of(c), np.random.default_rng(1)
        repeats = Repeats(estimator.base)
        batches = [repeats(rng, BLOCK, np.array([TAU])) for _ in range(draws // BLOCK)]
        short, long = (covered(estimator, batches, sweeps) for sweeps in (150, 1500))
        error = np.std(short - long) / np.sqrt(len(short))
        print(f"{law}: {short.mean():.1f} % against {long.mean():.1f} %, ± {error:.1f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
