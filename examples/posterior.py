"""Confirm GLS with the Bayesian model, and then let the participant effects be random."""

from pathlib import Path

import kcbayes as kc

comparison = kc.read(Path(__file__).with_name("sir.csv"))

posterior = kc.sample_posterior(comparison, seed=1)
print(posterior.attrs["verdict"])
print(kc.compare_covariance(kc.fit(comparison), posterior).attrs["verdict"])

exact = kc.exact_posterior(comparison, effects="normal")
print(
    f"τ is {exact['tau']:.2f}, with 95 % from {exact['tau_lower']:.2f} to {exact['tau_upper']:.2f}."
)
print(exact[["doe", "u_doe", "doe_unshrunk", "u_doe_unshrunk"]].to_dataframe().round(2))
