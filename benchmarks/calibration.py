"""Measure, by an outer simulation, what the calibrated interval covers and how often an honest
comparison has a discrepant participant.

python benchmarks/calibration.py [RUNS]

Each run invents a comparison, and validates it as a user would.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import kcbayes as kc

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
K25 = pd.read_csv(Path(__file__).parents[1] / "examples" / "ccqm-k25.csv")
UNCERTAINTIES = {
    "ccqm-k25, known": K25[["participant", "u"]],
    "ccqm-k25, reported": K25[["participant", "u", "dof"]],
    "unequal, known": K25[["participant"]].assign(u=[0.02] * 3 + [1] * 3),
}
PROTOCOLS = {
    "inverse variance": {},
    "DerSimonian–Laird": {"dark": "dersimonian-laird"},
    "Mandel–Paule": {"dark": "mandel-paule"},
}


def run(options, multiple, stated, seed):
    rng, u = np.random.default_rng(seed), stated["u"]
    table = stated.assign(value=rng.normal(0, np.hypot(u, multiple * u.median())))
    if "dof" in table:
        table["u"] = u * np.sqrt(rng.chisquare(table["dof"]) / table["dof"])
    v = kc.validate(kc.Comparison.from_frame(table, **options), draws=1000, seed=seed, workers=1)
    reference = v.isel(parameter=0)
    return (
        abs(reference["estimate_analytic"]) <= 1.96 * reference["u_analytic"],
        reference["calibrated_lower"] <= 0 <= reference["calibrated_upper"],
        v["discrepant"].any(),
    )


def row(name, label, multiple):
    options = PROTOCOLS[name]
    runs = [run(options, multiple, UNCERTAINTIES[label], seed) for seed in range(RUNS)]
    plain, calibrated, alarms = (f"{100 * share:.1f}" for share in np.mean(runs, axis=0))
    # Without τ in the protocol, a spread is a real discrepancy.
    cells = plain, calibrated, alarms if options or not multiple else "–"
    return f"| {name} | {label} | {multiple} | {' | '.join(cells)} |"


if __name__ == "__main__":
    settings = [
        (name, label, multiple)
        for name, options in PROTOCOLS.items()
        for label in UNCERTAINTIES
        for multiple in ((0, 1, 5) if options else (0, 2))
    ]
    print("| protocol | uncertainties | true τ / median u | ±1.96u | calibrated | false alarms |")
    print("| --- | --- | --- | --- | --- | --- |")
    with ProcessPoolExecutor() as pool:
        for line in pool.map(row, *zip(*settings, strict=True)):
            print(line, flush=True)
