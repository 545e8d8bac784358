"""An independent solution: dense matrices built cell by cell, and a Lagrange multiplier.

It shares no code with the package, and does not use Theorem 1.
"""

import numpy as np
import pandas as pd


class Oracle:
    def __init__(self, table, weights="equal", offset=0.0, covariates=None, correlations=()):
        t = table.rename(columns={"u": "u_random"}).reset_index(drop=True)
        defaults = {
            "artefact": "x",
            "u_systematic": 0.0,
            "round": "",
            "u_round": 0.0,
            "u_transfer": 0.0,
        }
        t = t.assign(**{name: value for name, value in defaults.items() if name not in t})
        self.artefacts, self.participants = list(t.artefact.unique()), list(t.participant.unique())
        self.Z = np.array([t.participant == name for name in self.participants], float).T
        self.T = np.array([t.artefact == name for name in self.artefacts], float).T
        terms = [t[name] - origin for name, origin in (covariates or {}).items()]
        self.X, self.y = np.column_stack([self.T, self.Z, *terms]), t.value.to_numpy()
        self.delta = slice(len(self.artefacts), len(self.artefacts) + len(self.participants))

        phi = t.groupby("participant", sort=False).u_systematic.min()
        R = pd.DataFrame(np.eye(len(phi)), phi.index, phi.index)
        for a, b, r in correlations:
            R.loc[a, b] = R.loc[b, a] = r
        self.A = np.outer(phi, phi) * R.to_numpy()
        self.V0 = np.diag(t.u_random**2.0)
        for a in t.itertuples():
            for b in t[t.participant == a.participant].itertuples():
                shared = a.u_round * b.u_round * (a.round == b.round)
                if a.artefact == b.artefact:
                    shared += a.u_transfer * b.u_transfer
                    if a.u_systematic == b.u_systematic:
                        shared += a.u_systematic**2 - phi[a.participant] ** 2
                self.V0[a.Index, b.Index] += shared
        self.V = self.V0 + self.Z @ self.A @ self.Z.T
        self.precision = t.u_random.to_numpy() ** -2.0 if t.u_random.all() else np.ones(len(t))
        self.own = self.Z.T * self.precision / (self.precision @ self.Z)[:, None]
        self.C = self.own @ self.V @ self.own.T

        rules = {
            "equal": lambda: np.ones(len(phi)),
            "inverse-variance": lambda: 1 / np.diag(self.C),
            "minimum-variance": lambda: np.linalg.solve(self.C, np.ones(len(phi))),
        }
        w = (
            rules[weights]()
            if isinstance(weights, str)
            else np.array([weights.get(n, 0) for n in phi.index])
        )
        self.weights, self.offset = w / w.sum(), offset
        self.G, shift = self.estimator(self.V)
        self.estimate = self.G @ self.y + shift
        self.covariance = self.G @ self.V @ self.G.T
        self.u = np.sqrt(np.diag(self.covariance).clip(0))

    def estimator(self, V):
        """Return G and g such that G y + g minimises the residuals under the constraint."""
        n, weighted = self.X.shape[1], np.linalg.solve(V, self.X).T
        system = np.zeros((n + 1, n + 1))
        system[:n, :n] = weighted @ self.X
        system[n, self.delta] = system[self.delta, n] = self.weights
        inverse = np.linalg.inv(system)
        return inverse[:n, :n] @ weighted, inverse[:n, n] * self.offset


def assert_same_fit(fit, estimate, covariance, tolerance=1e-8):
    """Compare in units of the uncertainties."""
    u = np.sqrt(np.diag(covariance).clip(0))
    u = np.where(u > 1e-7 * np.median(u), u, np.median(u))
    assert np.abs((fit["estimate"].values - estimate) / u).max() < tolerance
    assert np.abs((fit["covariance"].values - covariance) / np.outer(u, u)).max() < tolerance
