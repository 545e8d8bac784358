"""How often is anyone called discrepant in an honest file of many measurands?"""

import numpy as np
import pandas as pd

import kcbayes as kc
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import Series

FILES, POINTS = 1000, 30
U = np.geomspace(0.5, 2, 8)
CASES = {
    "independent": {},
    "correlated by 0.9": {"r": 0.9},
    "each u with 4 degrees of freedom": {"dof": 4},
    "a true τ of 2, by Mandel–Paule": {"tau": 2, "dark": "mandel-paule"},
    "independent, with the largest consistent subset": {"subset": True},
}


def has_an_alarm(rng, r=0.0, tau=0.0, subset=False, **options):
    common, own = rng.standard_normal(len(U)), rng.standard_normal((POINTS, len(U)))
    errors = np.hypot(U, tau) * (np.sqrt(r) * common + np.sqrt(1 - r) * own)
    evaluations = {}
    for k, values in enumerate(errors):
        dof = options.get("dof")
        u = U * np.sqrt(rng.chisquare(dof, len(U)) / dof) if dof else U
        table = pd.DataFrame({"participant": list("ABCDEFGH"), "value": values, "u": u})
        c = kc.Comparison.from_frame(table, **options)
        c = kc.largest_consistent_subset(c) if subset else c
        evaluations[str(k)] = Evaluation(c, kc.fit(c))
    return Series(evaluations).discrepant.any()


if __name__ == "__main__":
    print("| the points' errors | false alarms |\n| --- | --- |")
    for name, case in CASES.items():
        rng = np.random.default_rng(1)
        share = np.mean([has_an_alarm(rng, **case) for _ in range(FILES)])
        print(f"| {name} | {100 * share:.1f} % |", flush=True)
