"""What do the short chains of a rehearsal cost in coverage? For docs/estimators.md.

    python benchmarks/short_chains.py [DRAWS]

Each hierarchical estimator meets the same simulated comparisons twice: with the rehearsal's sweeps,
and with ten times as many.
"""

import sys

import numpy as np
from peers import EXAMPLES

import kcbayes as kc
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.hierarchical import Hierarchical
from kcbayes.problems.repeats import Repeats
from kcbayes.protocol.protocol import Protocol

BLOCK, TAU = 1000, 1.4


def covered(method, batches, sweeps):
    Hierarchical._sweeps, protocol = sweeps, Protocol.of(method.base.comparison)
    ends = [method.of_batch(b, protocol, np.random.default_rng(2), False).ends for b in batches]
    return np.concatenate([((lower < 0) & (upper > 0)).ravel() for lower, upper in ends]) * 100.0


def main(draws):
    for law in ("normal", "laplace", "student-t", "skew-t"):
        c = kc.read(EXAMPLES / "ccqm-k25.csv", estimator=f"hierarchical-{law}")
        method, rng = method_of(c), np.random.default_rng(1)
        repeats = Repeats(method.base)
        batches = [repeats(rng, BLOCK, np.array([TAU])) for _ in range(draws // BLOCK)]
        short, long = (covered(method, batches, sweeps) for sweeps in (150, 1500))
        error = np.std(short - long) / np.sqrt(len(short))
        print(f"{law}: {short.mean():.1f} % against {long.mean():.1f} %, ± {error:.1f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
