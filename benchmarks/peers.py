"""The same work done directly in NumPy, statsmodels, metafor and JAGS."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from timing import MissingPeerError

try:
    from statsmodels.regression.linear_model import GLS
except ImportError:
    GLS = None

HERE = Path(__file__).parent
EXAMPLES = HERE.parent / "examples"


def table(name):
    return pd.read_csv(EXAMPLES / f"{name}.csv")


class Sir:
    """sir.csv as dense arrays, with equal weights imposed by eliminating one Δ."""

    def __init__(self):
        t = table("sir")
        self.y, self.u_random = t.value.to_numpy(), t.u_random.to_numpy()
        self.who = pd.factorize(t.participant)[0]
        self.Z = np.eye(self.who.max() + 1)[self.who]
        self.u_systematic = t.groupby("participant", sort=False).u_systematic.first().to_numpy()
        self.X = np.hstack([pd.get_dummies(t.artefact, dtype=float), self.Z[:, 1:] - self.Z[:, :1]])
        self.V = self.covariance(self.u_random, self.u_systematic)

    def covariance(self, u_random, u_systematic):
        return np.diag(u_random**2) + self.Z * u_systematic**2 @ self.Z.T

    def plain_simulation(self, draws):
        rng, weighted = np.random.default_rng(1), self.X.T / self.u_random**2
        G = np.linalg.solve(weighted @ self.X, weighted)
        phi = rng.normal(0, self.u_systematic, (draws, len(self.u_systematic)))
        Y = (
            self.X @ G @ self.y
            + phi[:, self.who]
            + rng.normal(0, self.u_random, (draws, len(self.y)))
        )
        return np.cov(Y @ G.T, rowvar=False)

    def statsmodels(self, y=None, V=None):
        if GLS is None:
            raise MissingPeerError("statsmodels")
        fit = GLS(self.y if y is None else y, self.X, sigma=self.V if V is None else V).fit()
        return fit.params, fit.normalized_cov_params

    def statsmodels_refit(self, rng, dof):
        u = [
            u * np.sqrt(rng.chisquare(dof, len(u)) / dof)
            for u in (self.u_random, self.u_systematic)
        ]
        y = rng.normal(0, self.u_random) + rng.normal(0, self.u_systematic)[self.who]
        return self.statsmodels(y, self.covariance(*u))


def random_numbers(draws, each=225):
    rng, block = np.random.Generator(np.random.SFC64(1)), np.empty((250, each))
    for _ in range(draws // len(block)):
        rng.standard_normal(out=block)


def r_command(script, package, *arguments):
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        raise MissingPeerError(f"r-cran-{package}")
    return ["Rscript", HERE / script, *map(str, arguments)]


def in_r(script, package, *arguments):
    """Return the numbers that an R script prints. It times itself, without R's start."""
    out = subprocess.check_output(r_command(script, package, *arguments), text=True)
    return [float(word) for word in out.splitlines()[-1].split()]
