"""An independent solution for vectors, as oracle.py is for scalars, and random tables for it.

The covariance is built cell by cell and has the systematic errors in it. The constraints have
Lagrange multipliers. It shares no code with the package, and does not use Theorem 1.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import optimize, stats

SHARED = {
    "u_random": ["participant", "artefact", "round"],
    "u_round": ["participant", "round"],
    "u_transfer": ["participant", "artefact"],
    "u_systematic": ["participant"],
}


def random_vectors(seed, components=None, gaps=True, artefacts=None, participants=None):
    """Return a long table whose column "part" names the components, and its correlations."""
    rng = np.random.default_rng([seed, 36])
    parts = list("wxyz"[: components or 2 + seed % 3])
    artefacts, rows, pairs = artefacts or int(rng.integers(1, 4)), [], []
    for i in range(participants or int(rng.integers(4, 8))):
        root = rng.normal(size=(len(parts), len(parts) + 1))
        R = pd.DataFrame(np.corrcoef(np.c_[root, -root]), parts, parts)
        pairs += [(f"L{i}", a, b, R.loc[a, b]) for a, b in combinations(parts, 2)]
        own = [k for k in parts if not (gaps and i > 1 and k == parts[i % 3 - 1] and i % 2)]
        phi, bias = rng.uniform(0.3, 2, len(parts)), rng.normal(0, 3, len(parts))
        # The pilot measures everything twice, which links the design.
        visits = [(j, n) for j in range(artefacts) for n in "ab" if not i or rng.random() < 0.4]
        for j, n in visits or [(0, "a")]:
            t = rng.normal(20, 2)
            for k, part in enumerate(parts):
                value = 100 * k + 10 * j + bias[k] + rng.normal(0, 2)
                u = rng.uniform(0.3, 2), rng.uniform(0.1, 1), 0.2 + 0.1 * j + 0.1 * k, phi[k]
                rows += [(f"L{i}", f"T{j}", n, part, t, value, *u)] if part in own else []
    headers = ["participant", "artefact", "round", "part", "t", "value", *SHARED]
    correlations = pd.DataFrame(pairs, columns=["participant", "component_1", "component_2", "r"])
    return pd.DataFrame(rows, columns=headers), correlations


class VectorOracle:
    """``weights`` is None for the matrix ones, or one number for each participant."""

    def __init__(self, table, correlations, weights=None, exclude=(), T=0.0, covariate=None):
        self.t = t = table.rename(columns={"u": "u_random"}).reset_index(drop=True)
        t[[x for x in ("artefact", "round") if x not in t]] = "one"
        self.parts, self.names = list(t.part.unique()), list(t.participant.unique())
        self.exclude, m = exclude, len(self.parts)
        r = {(p, *pair): x for p, a, b, x in correlations.to_numpy() for pair in ((a, b), (b, a))}
        R = np.array(
            [
                [1.0 if a == b else r.get((p, a, b), 0.0) for b in t.part]
                for p, a in zip(t.participant, t.part, strict=True)
            ]
        )
        terms = {}
        for name in SHARED.keys() & set(t):
            labels = t[SHARED[name]].to_numpy()
            terms[name] = np.outer(t[name], t[name]) * R * (labels[:, None] == labels).all(axis=2)
        self.stated, self.random = sum(terms.values()), terms["u_random"]

        def columns(kind):
            keys = list(dict.fromkeys(zip(t[kind], t.part, strict=True)))
            return keys, np.array([(t[kind] == a) & (t.part == k) for a, k in keys], float).T

        (cells, self.of_theta), (self.effects, self.Z) = columns("artefact"), columns("participant")
        slopes = [(t[covariate] - 20) * (t.part == k) for k in self.parts] if covariate else []
        self.of_theta = np.column_stack([self.of_theta, *slopes])
        self.keys = [*cells, *((covariate, k) for k in self.parts if covariate), *self.effects]
        T = T**2 * np.eye(m) if np.isscalar(T) else np.asarray(T)
        X, V, y = np.hstack([self.of_theta, self.Z]), self.with_dark(T), t.value.to_numpy()

        W = np.zeros((m, X.shape[1]))
        for name in (name for name in self.names if name not in exclude):
            own = [i for i, (who, _) in enumerate(self.effects) if who == name]
            Z = self.Z[:, own]
            mean = np.linalg.solve(Z.T @ np.linalg.inv(self.random) @ Z, Z.T)
            mean = mean @ np.linalg.inv(self.random)
            block = np.linalg.inv(mean @ V @ mean.T)
            at = [self.parts.index(self.effects[i][1]) for i in own]
            block = block if weights is None else weights.get(name, 0) * np.eye(len(own))
            W[np.ix_(at, np.add(own, self.of_theta.shape[1]))] = block
        system = np.block([[X.T @ np.linalg.solve(V, X), W.T], [W, np.zeros((m, m))]])
        gain = np.linalg.inv(system)[:-m, :-m] @ np.linalg.solve(V, X).T
        self.estimate, self.covariance = gain @ y, gain @ V @ gain.T

    def with_dark(self, T):
        k, who = self.t.part.map(self.parts.index).to_numpy(), self.t.participant.to_numpy()
        return self.stated + T[np.ix_(k, k)] * (who[:, None] == who)

    def of(self, name):
        """Return the components that a parameter has, its estimates and their covariance."""
        at = [i for i, (label, _) in enumerate(self.keys) if label == name]
        return [self.keys[i][1] for i in at], self.estimate[at], self.covariance[np.ix_(at, at)]

    def joint(self, name):
        """Return a DoE's χ², p, length and 95 % radius."""
        _, d, V = self.of(name)
        chi2, size = d @ np.linalg.solve(V, d), np.linalg.norm(d)
        radius = np.sqrt(stats.chi2.ppf(0.95, len(d)) / (d / size @ np.linalg.solve(V, d / size)))
        return chi2, stats.chi2.sf(chi2, len(d)), size, radius

    def _fit(self, V, free):
        """Return χ², its degrees of freedom and ln det, if only some participants have a bias."""
        X = np.column_stack([self.of_theta, self.Z[:, [who in free for who, _ in self.effects]]])
        root = np.linalg.cholesky(V)
        X, y = np.linalg.solve(root, X), np.linalg.solve(root, self.t.value.to_numpy())
        b, _, rank, sizes = np.linalg.lstsq(X, y, rcond=1e-11)
        logs = 2 * np.log(root.diagonal()).sum() + 2 * np.log(sizes[:rank]).sum()
        return np.array([((y - X @ b) ** 2).sum(), len(y) - rank, logs])

    def tests(self):
        """Return χ² and its degrees of freedom: of the residuals, and of consistency."""
        within = self._fit(self.stated, self.names)[:2]
        return within, self._fit(self.stated, self.exclude)[:2] - within

    def deviance(self, T):
        """Return minus twice the restricted log likelihood of the dark covariance T."""
        chi2, _, logs = self._fit(self.with_dark(T), self.exclude)
        return chi2 + logs

    def reml(self, starts=3):
        """Return the best T that a general optimiser finds, from some random starts."""
        m, rng = len(self.parts), np.random.default_rng(0)

        def as_matrix(x):
            return x.reshape(m, m) @ x.reshape(m, m).T

        found = (
            optimize.minimize(lambda x: self.deviance(as_matrix(x)), rng.normal(0, size, m * m))
            for size in np.geomspace(0.3, 5, starts)
        )
        return as_matrix(min(found, key=lambda each: each.fun).x)
