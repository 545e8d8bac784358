"""What ±2u covers when each u has few degrees of freedom."""

from pathlib import Path

import kcbayes as kc

comparison = kc.read(Path(__file__).with_name("ccqm-k25.csv"))

for weights in ("rederived", "held"):
    study = kc.sensitivity.uncertain_variances(comparison, seed=1, weights=weights)
    print(study[["coverage", "coverage_factor", "effective_dof"]].to_dataframe())
    print(study.attrs["verdict"], end="\n\n")
