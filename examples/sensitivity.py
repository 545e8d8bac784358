"""Which conclusions of two real comparisons survive a change in their uncertainties?"""

from pathlib import Path

import kcbayes as kc

sir, k25 = (kc.read(Path(__file__).with_name(name)) for name in ("sir.csv", "ccqm-k25.csv"))

for study in (
    kc.sensitivity.sweep(sir, component="systematic", factors=[0.5, 1, 2]),
    kc.sensitivity.sweep(sir, component="systematic", factors=[0.5, 1, 2], weights="rederived"),
    kc.sensitivity.sweep_correlation(sir, pair=("PTB", "ASMW"), values=[0, 0.5, 0.9]),
    kc.sensitivity.leave_one_out(sir),
    kc.sensitivity.budget(sir),
    kc.sensitivity.uncertain_variances(k25, seed=1),
    kc.sensitivity.tipping_point(k25),
    kc.sensitivity.power(k25),
):
    print(f"{study.attrs['kind']}: {study.attrs['verdict']}\n")
