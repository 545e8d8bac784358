"""Measure the widened interval and the test of each participant, for docs/validation.md.

    python benchmarks/calibration.py [RUNS]

Each run invents a comparison, and validates it as a user would. Spreads and outliers are in units
of the median uncertainty of a participant.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import kcbayes as kc

RUNS, DRAWS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000, 2000
K25 = pd.read_csv(Path(__file__).parents[1] / "examples" / "ccqm-k25.csv")


def one_artefact(u, **columns):
    return pd.DataFrame({"participant": [f"L{i}" for i in range(len(u))], "u_random": u, **columns})


def three_artefacts():
    """Return eight participants, each of whom measures two of three artefacts twice."""
    who, visit = np.divmod(np.arange(32), 4)
    return pd.DataFrame(
        {
            "participant": [f"L{i}" for i in who],
            "artefact": [f"A{j}" for j in (who + visit // 2) % 3],
            "u_random": np.linspace(0.8, 2.0, 8)[who],
            "u_systematic": np.linspace(0.3, 1.0, 8)[who],
        }
    )


DESIGNS = {
    "6, with dof": one_artefact(K25["u"] / K25["u"].median(), dof=K25["dof"]),
    "6, unequal": one_artefact([0.04] * 3 + [1.96] * 3),
    "10, equal": one_artefact(np.ones(10)),
    "8 on 3 artefacts": three_artefacts(),
}
PROTOCOLS = {"weighted mean": {}, "Mandel–Paule": {"dark": "mandel-paule"}, "subset": {}}


class Setting(NamedTuple):
    design: str
    protocol: str
    tau: float = 0
    outliers: tuple = ()
    excess: float = 1


def invented(setting, seed):
    """Return a table around the true value 0. The first participants have the outliers."""
    rng, table = np.random.default_rng(seed), DESIGNS[setting.design].copy()
    who = pd.factorize(table["participant"])[0]
    effects = rng.normal(0, setting.tau, who.max() + 1)
    effects[: len(setting.outliers)] += setting.outliers
    systematic = table.get("u_systematic", 0) * rng.standard_normal(len(effects))[who]
    table["value"] = effects[who] + systematic + rng.normal(0, setting.excess * table["u_random"])
    if "dof" in table:
        table["u_random"] *= np.sqrt(rng.chisquare(table["dof"]) / table["dof"])
    return table if "u_systematic" in table else table.rename(columns={"u_random": "u"})


def run(setting, seed):
    """Return the first artefact's intervals, and who is discrepant. Without a subset it is None."""
    table = invented(setting, seed)
    c = kc.Comparison.from_frame(table, **PROTOCOLS[setting.protocol])
    if setting.protocol == "subset":
        try:
            c = kc.largest_consistent_subset(c)
        except kc.InputError:
            return None
    v = kc.validate(c, draws=DRAWS, seed=seed, workers=1).isel(parameter=0)
    lower = upper = np.nan
    if "artefact" not in table:
        theirs = kc.fit(kc.Comparison.from_frame(table, estimator="knapp-hartung"))
        lower, upper = (theirs[f"reference_value_{end}"].item() for end in ("lower", "upper"))
    found, count = v["discrepant"].values, len(setting.outliers)
    return {
        "quoted": abs(v["estimate_analytic"].item()) <= 1.96 * v["u_analytic"].item(),
        "widened": v["widened_lower"].item() <= 0 <= v["widened_upper"].item(),
        "width": (v["widened_upper"] - v["widened_lower"]).item() / 2,
        "theirs": lower <= 0 <= upper,
        "their width": (upper - lower) / 2,
        "alarm": found[count:].any(),
        "found": found[:count].all(),
    }


def runs(pool, setting):
    found = pool.map(partial(run, setting), range(RUNS), chunksize=10)
    return pd.DataFrame([each for each in found if each]).map(float)


def percent(values):
    return f"{100 * values.mean():.1f}"


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def intervals(pool):
    print_row(
        *("participants", "protocol", "true τ", "quoted, %", "widened, %", "its half-width"),
        *("Knapp–Hartung, %", "its half-width", "false alarms, %"),
    )
    print_row(*["---"] * 9)
    for design, protocol, spreads in (
        ("6, with dof", "weighted mean", (0, 1, 5)),
        ("6, with dof", "Mandel–Paule", (0, 1, 5)),
        ("6, unequal", "Mandel–Paule", (0.3, 5)),
        ("10, equal", "subset", (0, 2)),
        ("8 on 3 artefacts", "weighted mean", (0, 5)),
        ("8 on 3 artefacts", "Mandel–Paule", (2,)),
    ):
        for tau in spreads:
            r = runs(pool, Setting(design, protocol, tau))
            ours = percent(r["quoted"]), percent(r["widened"]), f"{r['width'].median():.2f}"
            theirs = percent(r["theirs"]), f"{r['their width'].median():.2f}"
            if "artefact" in DESIGNS[design]:
                theirs = "–", "–"
            # Without τ in the protocol, a spread is a real discrepancy.
            alarms = percent(r["alarm"]) if PROTOCOLS[protocol] or not tau else "–"
            print_row(design, protocol, tau, *ours, *theirs, alarms)


def discrepancies(pool):
    print_row("participants", "protocol", "what is wrong", "all found, %", "another named, %")
    print_row(*["---"] * 5)
    for wrong, setting in {
        "nothing, and τ = 5": Setting("10, equal", "Mandel–Paule", 5),
        "one result at 6 u": Setting("10, equal", "Mandel–Paule", outliers=(6,)),
        "two at 10 u": Setting("10, equal", "Mandel–Paule", outliers=(10, 10)),
        "three at 15 u": Setting("10, equal", "Mandel–Paule", outliers=(15, 15, 15)),
        "two at 15 u": Setting("8 on 3 artefacts", "Mandel–Paule", outliers=(15, 15)),
        "random errors twice the stated": Setting("8 on 3 artefacts", "weighted mean", excess=2),
    }.items():
        r = runs(pool, setting)
        found = percent(r["found"]) if setting.outliers else "–"
        print_row(setting.design, setting.protocol, wrong, found, percent(r["alarm"]))


if __name__ == "__main__":
    with ProcessPoolExecutor() as processes:
        intervals(processes)
        print()
        discrepancies(processes)
