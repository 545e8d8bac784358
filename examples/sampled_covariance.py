"""The analytic covariance agrees with the sampled one, unless the error model is wrong."""

from pathlib import Path

import kcbayes as kc

comparison = kc.read(Path(__file__).with_name("sir.csv"))
fit = kc.fit(comparison)

for name, truth in (("as stated", None), ("5 % more", comparison.scaled(systematic=1.05))):
    agreement = kc.compare_covariance(fit, kc.simulate(comparison, seed=1, truth=truth))
    print(f"Systematic errors {name}: {agreement.attrs['verdict']}")
    print(f"  The largest ratio of sampled to analytic u is {agreement['u_ratio'].max():.3f}.")
