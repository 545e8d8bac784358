"""Measure how often validation fails a correct model, and the smallest error that it finds.

python benchmarks/false_alarms.py [SEEDS]
"""

import sys
from pathlib import Path

from scipy import stats

import kcbayes as kc

EXAMPLES = Path(__file__).parents[1] / "examples"
SEEDS = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
POWER_SEEDS = 40
SIR = kc.read(EXAMPLES / "sir.csv")


def failures(seeds, **options):
    return sum(not kc.validate(SIR, seed=seed, **options)["passed"].all() for seed in range(seeds))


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
