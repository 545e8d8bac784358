"""Measure how often validation fails a correct model, and the smallest error that it finds.

python benchmarks/false_alarms.py [SEEDS] [validate | simulate]

With ``simulate``, it measures ``compare_covariance`` of a simulation, which has other numbers.
"""

import sys
from pathlib import Path

from scipy import stats

import kcbayes as kc

EXAMPLES = Path(__file__).parents[1] / "examples"
SEEDS = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
FUNCTION = sys.argv[2] if len(sys.argv) > 2 else "validate"
POWER_SEEDS = 40
SIR = kc.read(EXAMPLES / "sir.csv")


def validate(**options):
    return kc.validate(SIR, **options)["passed"].all()


def simulate(**options):
    return kc.compare_covariance(kc.fit(SIR), kc.simulate(SIR, **options))["agrees"]


def failures(seeds, **options):
    passes = {"validate": validate, "simulate": simulate}[FUNCTION]
    return sum(not passes(seed=seed, **options) for seed in range(seeds))


print("| draws | false alarms | rate, with its 95 % upper limit |\n| --- | --- | --- |")
for draws in (100_000, 100):
    count = failures(SEEDS, draws=draws)
    limit = stats.binomtest(count, SEEDS, alternative="less").proportion_ci().high
    print(
        f"| {draws:,} | {count} of {SEEDS:,} | {count / SEEDS:.4f}, below {limit:.4f} |", flush=True
    )

print(
    f"\n| error in u | found in {POWER_SEEDS} runs: all errors | the systematic ones alone "
    "|\n| --- | --- | --- |"
)
for error in (0.004, 0.006, 0.008, 0.010, 0.012, 0.015):
    truths = SIR.scaled(random=1 + error, systematic=1 + error), SIR.scaled(systematic=1 + error)
    print(
        f"| {100 * error:g} % |",
        " | ".join(str(failures(POWER_SEEDS, truth=t)) for t in truths),
        "|",
        flush=True,
    )
