"""The example comparisons, and random ones."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.errors import FindingWarning

ROOT = Path(__file__).parents[1]
EXAMPLES, DATA = ROOT / "examples", ROOT / "tests" / "data"
FILES, VERDICTS = DATA / "files", DATA / "verdicts"
ONE_ARTEFACT = [
    "median", "weighted-median", "algorithm-a", "linear-pool", "knapp-hartung", "bootstrap",
]  # fmt: skip
HIERARCHICAL = [f"hierarchical-{law}" for law in ("normal", "laplace", "student-t", "skew-t")]
ESTIMATORS = ONE_ARTEFACT + HIERARCHICAL


def frame(name):
    return pd.read_csv(EXAMPLES / f"{name}.csv")


def case(name, **options):
    if name in ("loops", "codata-g"):
        options.setdefault("correlations", EXAMPLES / f"{name}-correlations.csv")
    if name == "loops":
        options.setdefault("covariates", {"temperature": 23})
    return kc.read(EXAMPLES / f"{name}.csv", **options)


def comparison(columns, **options):
    return kc.Comparison.from_frame(pd.DataFrame(columns), **options)


def single(values, u, **options):
    """One artefact, one row for each of the participants A, B, C and so on."""
    names = [chr(ord("A") + i) for i in range(len(values))]
    return comparison({"participant": names, "value": values, "u": u}, **options)


def found(source, code):
    """Return the findings with a code, also the reasons and the details of others."""

    def flat(findings):
        return [
            x for finding in findings for x in (finding, *flat(finding.reasons + finding.details))
        ]

    return [finding for finding in flat(kc.findings(source)) if finding.code == code]


def finding(source, code):
    """Return the one finding with a code."""
    matches = found(source, code)
    assert len(matches) == 1, (code, kc.findings(source))
    return matches[0]


@contextmanager
def refused(code, **facts):
    """Expect an InputError with a fault of this code, and these places and data."""
    with pytest.raises(kc.InputError) as caught:
        yield caught
    known = [{**f.where, **f.data} for f in found(caught.value, code)]
    assert any(facts.items() <= each.items() for each in known), (known, caught.value.faults)


@contextmanager
def warned(code, **facts):
    """Expect a Python warning whose finding has this code, and these places and data."""
    with pytest.warns(FindingWarning) as caught:
        yield caught
    given = [w.message.finding for w in caught if w.category is FindingWarning]
    known = [{**f.where, **f.data} for f in given if f.code == code]
    assert any(facts.items() <= each.items() for each in known), given


def random_case(seed, varying=True):
    """Return a connected table with every kind of error, and options to go with it."""
    rng = np.random.default_rng(seed)
    participants, artefacts = int(rng.integers(3, 7)), int(rng.integers(1, 4))
    # The pilot measures everything twice, which links the design and separates the covariate.
    who = np.r_[
        np.zeros(2 * artefacts, int), np.arange(1, participants), rng.integers(0, participants, 8)
    ]
    what = np.r_[np.repeat(np.arange(artefacts), 2), rng.integers(0, artefacts, participants + 7)]
    rows, names = len(who), [f"L{i}" for i in range(participants)]
    table = pd.DataFrame(
        {
            "participant": np.array(names)[who],
            "artefact": [f"T{j}" for j in what],
            "value": 100.0 + 10 * what + rng.normal(0, 2, rows),
            "u_random": rng.uniform(0.3, 2, rows),
            "u_systematic": rng.uniform(0.3, 3, participants)[who]
            + varying * rng.integers(0, 2, rows),
            "round": rng.choice(["a", "b"], rows),
            "u_round": rng.uniform(0, 1, rows),
            "u_transfer": rng.uniform(0, 1, artefacts)[what],
            "t": rng.normal(20, 2, rows),
        }
    )
    options = {
        "weights": dict(zip(names, rng.uniform(0.1, 1, participants), strict=True)),
        "offset": float(rng.normal()),
        "covariates": {"t": 20},
        "correlations": [("L0", "L1", float(rng.uniform(-0.7, 0.7))), ("L1", "L2", 0.5)],
    }
    return table, options


def mixed_case(seed):
    """Return such a table and options with a random choice of budgets, models and marks."""
    rng = np.random.default_rng([seed, 1])

    def sometimes(share=0.5):
        return rng.random() < share

    by_row = sometimes()
    table, options = random_case(seed, varying=not by_row)
    rows, who = len(table), pd.factorize(table.participant)[0]
    what, pilots = pd.factorize(table.artefact)[0], (table.participant == "L0").idxmin()
    table.loc[: pilots - 1, "round"] = ["a", "b"] * (pilots // 2)
    budget = {
        "u_noise": (rng.uniform(0.1, 1, rows), "row"),
        "u_lamp": (rng.uniform(0.1, 1, rows), ["participant", "artefact"]),
        "u_scale": (rng.uniform(0.1, 2, 6)[who], ["participant"]),
        "u_standard": (rng.uniform(0.1, 2, 6)[who], ["traced"]),
        "u_batch": (rng.uniform(0, 1, rows), ["batch"]),
        "u_model": (rng.uniform(0.1, 1, 3)[what], ["artefact"]),
    }
    budget = {column: entry for column, entry in budget.items() if sometimes()}
    table = table.assign(
        traced=rng.choice(["", "N", "P"], 6)[who],
        batch=rng.choice(["", "1", "2"], rows),
        **{column: u for column, (u, _) in budget.items()},
    )
    options["shared"] = {column: by for column, (_, by) in budget.items()}
    if by_row:
        table["include"] = (table.index < pilots + 2) | (rng.random(rows) < 0.7)
        table["use_for_doe"] = rng.choice(["", "", "", "yes"], rows)
    options["instability"] = [None, 0.7, "reml"][rng.integers(3)]
    options["exclude"] = ["L2"] * sometimes(0.3)
    options["dark"] = 0.8 if sometimes(0.3) else None
    model = rng.choice(["free", "none", "given"])
    if model == "free" and sometimes():
        del options["weights"]
    elif model != "free":
        del options["weights"], options["offset"]
        if options["instability"] != "reml" and sometimes(0.3):
            options["dark"] = "reml"
    if model == "none":
        options["bias"] = "none"
    elif model == "given":
        names = table.artefact.unique()
        values, u = 100.0 + 10 * np.arange(len(names)), rng.uniform(0.1, 1, len(names))
        options["reference"] = pd.DataFrame({"artefact": names, "value": values, "u": u})
    return table, options
