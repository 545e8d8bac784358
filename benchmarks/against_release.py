"""Run the same seeded designs in this checkout and in another, and report what differs.

python benchmarks/against_release.py OTHER_CHECKOUT [--designs 300] [--cache FOLDER]

Each checkout runs in a process of its own, through the public interface alone. A difference is in
units of the variable's own standard uncertainty, or of its size if it has none. The status is 1 if
anything differs, other than by being new.
"""

import argparse
import hashlib
import inspect
import json
import multiprocessing
import os
import pickle
import sys
import time
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
import xarray as xr

ROOT = Path(__file__).resolve().parents[1]

WEIGHT_RULES = ["inverse-variance", "equal", "minimum-variance", "cut-off", "power-moderated"]
DARK_RULES = ["dersimonian-laird", "mandel-paule", "reml"]
FORMULATIONS = ["augmented", "null-space", "reprojection", "sutton", "white", "woolliams"]
DISTRIBUTIONS = ["normal", "normal", "rectangular", "triangular", "arcsine", "laplace"]
ANY_DESIGN = [f"hierarchical-{law}" for law in ("normal", "laplace", "student-t", "skew-t")]
ONE_ARTEFACT = [
    "median", "weighted-median", "algorithm-a", "linear-pool", "knapp-hartung", "bootstrap",
]  # fmt: skip
ANALYSES_PER_DESIGN = 5
"""Besides the fit. Each design takes the next ones in turn."""

NOT_DRAWN = {
    "estimate_analytic", "u_analytic", "covariance_analytic", "inflation_analytic", "birge_ratio",
    "chi2_fit", "dof_fit", "p_fit", "chi2_consistency", "dof_consistency", "p_consistency",
    "chi2_consistency_rescaled", "dof_consistency_rescaled", "p_consistency_rescaled",
    "plain_median", "u", "effective_dof", "included", "in_fit", "p_homogeneity", "p_normality",
    "chi2_link", "dof_link", "p_link",
}  # fmt: skip
"""The variables that are deterministic even in a result that draws."""
NOT_PROMISED = {"kcbayes_version", "format_version", "findings"}
WORDS = {"notes", "verdict"}
DESIGNS_LISTED = 8
ROUNDING_NOISE = 1e-10
"""Below this, a variable is taken for zero. Every design's uncertainties are far above it."""


# The designs


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def one_artefact(rng):
    """Return a table with one result for each participant, and options to go with it."""
    count = int(pick(rng, [2, 3, 4, 5, 6, 7, 9, 12]))
    u = rng.uniform(0.2, 1.5, count)
    values = 100 + rng.normal(0, np.hypot(u, pick(rng, [0, 0, 0.5, 2])))
    if rng.random() < 0.3:
        values[rng.integers(count)] += pick(rng, [-8, 15])
    table = pd.DataFrame({"participant": [f"L{i}" for i in range(count)], "value": values, "u": u})
    options = {}
    if rng.random() < 0.4:
        table["dof"] = rng.choice([2, 5, 12, 60, np.inf], count)
    if rng.random() < 0.25:
        table = table.rename(columns={"u": "u_systematic"})
        table["u_random"] = rng.uniform(0.1, 0.5, count)
    if rng.random() < 0.2:
        options["correlations"] = [("L0", "L1", float(rng.uniform(-0.5, 0.9)))]
    if count > 3 and rng.random() < 0.15:
        table["include"] = table.index != 2
    elif count > 3 and rng.random() < 0.2:
        options[pick(rng, ["exclude", "drop"])] = ["L3"]
    return table, options


def with_method(rng, options, estimators):
    """Return the options with a choice of estimator, or of model, weights and dark uncertainty."""
    if estimators:
        kept = {name: x for name, x in options.items() if name not in ("weights", "offset")}
        return kept | {"estimator": pick(rng, estimators)}
    options = dict(options)
    model = pick(rng, ["free"] * 8 + ["none", "given"])
    if model == "free":
        options["weights"] = pick(rng, [*WEIGHT_RULES, options.get("weights", "L0"), None])
    else:
        options = {name: x for name, x in options.items() if name not in ("weights", "offset")}
        options |= {"bias": "none"} if model == "none" else {"reference": "100.2(3)"}
    if rng.random() < 0.4:
        options["dark"] = pick(rng, [*DARK_RULES, 0.6]) if model == "free" else "reml"
    return options


def design(number):
    """Return a table, its options, and the analyses to run on it, all as plain data."""
    from tests.cases import mixed_case, random_case

    rng = np.random.default_rng([number, 2])
    family = pick(rng, ["one artefact"] * 3 + ["estimator"] * 3 + ["several"] * 2 + ["mixed"] * 2)
    if family == "mixed":
        table, options = mixed_case(number)
    elif family == "several":
        table, options = random_case(number, varying=rng.random() < 0.5)
        options = with_method(rng, options, ANY_DESIGN if rng.random() < 0.1 else [])
        if "reference" in options:
            names = sorted(set(table["artefact"]))
            given = {"artefact": names, "value": 100.0 + 10 * np.arange(len(names)), "u": 0.3}
            options["reference"] = pd.DataFrame(given)
        if rng.random() < 0.4:
            days = pd.to_timedelta(rng.integers(0, 900, len(table)), unit="D")
            table["date"] = (pd.Timestamp("2020-01-01") + days).strftime("%Y-%m-%d")
            options["drift"] = pick(rng, ["common", "per-artefact"])
        if rng.random() < 0.4:
            options["dof"] = 8
    else:
        table, options = one_artefact(rng)
        estimators = ONE_ARTEFACT * 2 + ANY_DESIGN if family == "estimator" else []
        options = with_method(rng, options, estimators)

    scale = pick(rng, ["plain"] * 6 + ["relative", "many digits"])
    if scale == "relative":
        options |= {"relative": True, "offset": None}
        for name in ("dark", "instability"):
            if isinstance(options.get(name), float):
                options[name] /= 100
    elif scale == "many digits" and "reference" not in options:
        table["value"] = [f"500123456789{value:010.6f}" for value in table["value"]]

    participants = table["participant"].nunique()
    others = list(analyses(rng, options).items())
    first = number * ANALYSES_PER_DESIGN
    chosen = [others[(first + i) % len(others)] for i in range(ANALYSES_PER_DESIGN)]
    fit = {"draws": 200, "seed": 1}
    if not {"estimator", "reference", "bias"} & options.keys() and "use_for_doe" not in table:
        estimands = ["participant-effect"] * 3 + ["total-systematic-error"]
        fit = {"method": pick(rng, FORMULATIONS), "estimand": pick(rng, estimands)}
    return {
        "table": table,
        "options": options,
        "is_selected": bool(participants <= 7 and rng.random() < 0.12),
        "analyses": {"fit": fit, **dict(chosen)},
    }


def analyses(rng, options):
    """Return the keywords of every analysis but the fit. Their number is prime, so they mix."""
    is_slow = options.get("estimator") in [*ANY_DESIGN, "bootstrap"]
    drawn = {"draws": 8 if is_slow else 100, "seed": 1}
    shaped = drawn | {"distribution": pick(rng, DISTRIBUTIONS)}
    mode = pick(rng, ["held", "rederived"])
    regional = {
        "participant": ["L0", "L1", "R1", "R2"],
        "value": 50 + rng.normal(0, 1, 4),
        "u_random": rng.uniform(0.2, 1, 4),
        "u_systematic": rng.uniform(0.2, 1, 4),
    }
    link = {
        "regional": pd.DataFrame(regional),
        "relative": options.get("relative"),
        "correlation": pick(rng, [0.0, 0.5, 0.9]),
    }
    return {
        "validate": shaped,
        "sweep": {
            "component": pick(rng, ["all", "all", "random", "systematic"]),
            "factors": [0.5, 2],
            "weights": mode,
            "seed": 1,
        },
        "link": link,
        "budget": {},
        "rehearse": shaped | {"true_tau": pick(rng, [None, None, [0, 1]])},
        "sweep_correlation": {"pair": ["L0", "L1"], "values": [0, 0.5], "weights": mode, "seed": 1},
        "median_reference": shaped,
        "tipping_point": {"seed": 1},
        "advise": {"draws": 4, "seed": 1},
        "largest_consistent_subset": {"level": pick(rng, [0.05, 0.2])},
        "simulate": shaped,
        "power": drawn,
        "exact_posterior": {"effects": pick(rng, ["normal", "normal", "laplace"])},
        "link to a published table": link,
        "uncertain_variances": drawn | {"weights": mode},
        "leave_one_out": drawn | {"how": pick(rng, ["drop", "exclude"])},
        "validate a link": link,
        "methods": drawn,
        "fit two measurands": drawn,
    }


# One checkout's process


def use_checkout(checkout):
    """Make this process import kcbayes from a checkout."""
    sys.path.insert(0, str(checkout))
    import kcbayes

    if Path(kcbayes.__file__).parents[1] != checkout:
        raise RuntimeError(f"kcbayes came from {kcbayes.__file__}, and not from {checkout}.")


def analyse(c, name, keywords):
    """Return one analysis of a comparison, as a dataset."""
    import kcbayes as kc

    if name == "largest_consistent_subset":
        subset = kc.largest_consistent_subset(c, **keywords)
        included = [participant not in subset.excluded for participant in subset.participants]
        coords, attrs = {"participant": list(subset.participants)}, {"notes": list(subset.notes)}
        return xr.Dataset({"included": ("participant", included)}, coords, attrs)
    if name == "fit two measurands":
        return kc.fit({"a": c, "b": c.scaled(random=2, systematic=2)}, **keywords)
    if name == "uncertain_variances":
        return kc.sensitivity.uncertain_variances(c.replace(dof=8), **keywords)
    if "regional" in keywords:
        primary = c
        if name == "link to a published table":
            fit = kc.fit(c, draws=200, seed=1)[["doe", "u_doe"]]
            primary = fit.to_dataframe().reset_index().rename(columns={"u_doe": "u"}).round(4)
        regional = kc.Comparison.from_frame(keywords["regional"], relative=keywords["relative"])
        link = kc.link(primary, regional, correlation=keywords["correlation"])
        return kc.validate(link, draws=100, seed=1) if name == "validate a link" else link
    module = kc.sensitivity if name in kc.sensitivity.__all__ else kc
    return getattr(module, name)(c, **keywords)


def run_design(given):
    """Return each analysis's outcome: a dataset, or "refuses" or "crashes" with the message."""
    import kcbayes as kc

    outcomes = {}
    for name, keywords in given["analyses"].items():
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                c = kc.Comparison.from_frame(given["table"], **given["options"])
                if given["is_selected"]:
                    c = kc.largest_consistent_subset(c)
                outcome = {"does": "answers", "result": analyse(c, name, keywords)}
            except kc.InputError as error:
                outcome = {"does": "refuses", "message": str(error)}
            except Exception as error:
                outcome = {"does": "crashes", "message": repr(error)}
        outcomes[name] = outcome | {"seconds": time.process_time() - start}
    return outcomes


def process_for(checkout):
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(1, context, initializer=use_checkout, initargs=(checkout,))


def cache_files(folder, checkout, designs):
    """Return a file for each design, named for all that its outcomes depend on."""
    common = hashlib.sha256()
    for path in sorted((checkout / "kcbayes").rglob("*.py")):
        common.update(path.read_bytes())
    for function in (analyse, run_design):
        common.update(inspect.getsource(function).encode())
    for library in (np, scipy, pd, xr):
        common.update(library.__version__.encode())
    files = []
    for given in designs:
        text = json.dumps(given, default=lambda frame: frame.to_dict("list"))
        digest = hashlib.sha256(common.digest() + text.encode()).hexdigest()
        files.append(folder / f"{digest[:24]}.pickle")
    return files


def outcomes_of(process, designs, files=None):
    """Yield the outcomes of each design, from its file in the cache if that is there."""
    files = files or [None] * len(designs)
    futures = [
        None if file and file.exists() else process.submit(run_design, given)
        for given, file in zip(designs, files, strict=True)
    ]
    for future, file in zip(futures, files, strict=True):
        if future is None:
            yield pickle.loads(file.read_bytes())
            continue
        if file:
            partial = file.with_suffix(f".{os.getpid()}")
            partial.write_bytes(pickle.dumps(future.result()))
            partial.replace(file)
        yield future.result()


# The comparison of two results


def uncertainty(result, name):
    """Return a variable's standard uncertainty in its shape, or None if the result has none."""
    variables = result.variables
    variable, stem = variables[name], name.removesuffix("_lower").removesuffix("_upper")
    if variable.dims[-2:] == ("parameter", "parameter_other") and name.startswith("covariance"):
        whole = variables["covariance" if "covariance" in variables else "covariance_analytic"]
        u = np.sqrt(np.abs(np.diagonal(whole.values, axis1=-2, axis2=-1)))
        return u[..., :, None] * u[..., None, :]
    if stem in ("estimate", "estimate_analytic", "mean", "interval", "shortest", "calibrated"):
        if "covariance" in variables:
            return np.sqrt(np.abs(np.diagonal(variables["covariance"].values, axis1=-2, axis2=-1)))
        candidates = ["u_analytic", "u_quoted"]
    else:
        candidates = ["u_reference_value" if name == "plain_median" else f"u_{stem}"]
    for candidate in candidates:
        if candidate in variables and variables[candidate].dims == variable.dims:
            return variables[candidate].values
    return None


def size(values):
    """Return the largest finite magnitude, or 1 where all are zero but for rounding."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return largest if largest > ROUNDING_NOISE else 1.0


def difference(theirs, ours, name):
    """Return the largest difference in a variable, and whether that is in units of u or size.

    It is infinite where only one is a number, or where anything but numbers differs.
    """
    a, b = theirs.variables[name].values, ours.variables[name].values
    if a.dtype.kind not in "fi" or b.dtype.kind not in "fi":
        return (0.0 if pd.Series(a.ravel()).equals(pd.Series(b.ravel())) else np.inf), "size"
    with np.errstate(invalid="ignore"):
        gap = np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0.0, b - a)
    if (remainder := f"{name}_remainder") in theirs and remainder in ours:
        gap = gap + np.nan_to_num(ours[remainder].values - theirs[remainder].values)
    gap = np.where(np.isnan(gap), np.inf, np.abs(gap))
    u = uncertainty(theirs, name)
    if u is None:
        return (gap / size(a)).max(initial=0), "size"
    return (gap / np.where(u > 1e-7 * size(u), u, size(u))).max(initial=0), "u"


def lost_and_new(what, theirs, ours):
    return [
        *(f"lost: {what} {name}" for name in theirs if name not in ours),
        *(f"new: {what} {name}" for name in ours if name not in theirs),
    ]


def on_common_labels(theirs, ours):
    """Return both results with only the labels that they share, and what the others were."""
    changes = lost_and_new("dimension", theirs.dims, ours.dims)
    for dim in [dim for dim in theirs.indexes if dim in ours.indexes]:
        a, b = theirs.indexes[dim], ours.indexes[dim]
        if a.equals(b):
            continue
        if a.dtype.kind == "f" and a.shape == b.shape:
            continue  # Computed points, such as true_tau, are compared as numbers.
        changes += lost_and_new(f"label of {dim}", a, b) or [f"changed: the order of {dim}"]
        common = {dim: [label for label in a if label in b]}
        theirs, ours = theirs.sel(common), ours.sel(common)
    return theirs, ours, changes


def count_notes(result):
    """Return the numbers of notes and of warnings. In releases, only a prefix tells them apart."""
    notes = result.attrs.get("notes", [])
    count = sum("Warning: " in note for note in notes)
    return {"notes": len(notes) - count, "warnings": count}


def where_they_part(a, b):
    """Return an excerpt of two texts, from just before their first difference."""
    shared = next((i for i, (x, y) in enumerate(zip_longest(a, b)) if x != y), 0)
    excerpt = slice(max(shared - 30, 0), shared + 80)
    return f"{a[excerpt]!r} → {b[excerpt]!r}"


def without_findings(value):
    """Return an attribute with any JSON in it parsed, less the notes that a stored table has."""
    if isinstance(value, str) and value.startswith("{"):
        value = json.loads(value)
    if isinstance(value, dict):
        kept = sorted(value.keys() - {"notes", "findings"})
        return {key: without_findings(value[key]) for key in kept}
    return [without_findings(item) for item in value] if isinstance(value, list) else value


def attribute_changes(theirs, ours, ignored):
    """Return the changes in the attributes, each with an example."""
    changes = dict.fromkeys(lost_and_new("attribute", theirs.attrs, ours.attrs), "")
    for name in sorted(theirs.attrs.keys() & ours.attrs.keys() - ignored):
        a, b = (str(without_findings(result.attrs[name])) for result in (theirs, ours))
        if a != b:
            changes[f"changed: attribute {name}"] = where_they_part(a, b)
    before, after = count_notes(theirs), count_notes(ours)
    for level in before:
        if before[level] != after[level]:
            change = "more" if after[level] > before[level] else "fewer"
            changes[f"changed: {change} {level}"] = f"{before[level]} → {after[level]}"
    return changes


class Tally:
    """What was found so far, by analysis."""

    def __init__(self, ignored_attributes):
        self.ignored_attributes = ignored_attributes
        self.counts = defaultdict(Counter)
        self.differences = defaultdict(list)
        self.changes = defaultdict(list)

    def add(self, number, analysis, theirs, ours):
        """Compare the two outcomes of one analysis of a design."""
        counts = self.counts[analysis]
        counts.update(designs=1, their_seconds=theirs["seconds"], our_seconds=ours["seconds"])
        if theirs["does"] == ours["does"] == "answers":
            counts.update(answered=1)
            changes = self.compare(number, analysis, theirs["result"], ours["result"])
        elif theirs["does"] == ours["does"] == "refuses":
            changes = {}
        else:
            change = f"changed: the other {theirs['does']}, and this {ours['does']}"
            changes = {change: ours.get("message") or theirs["message"]}
        for change, example in changes.items():
            self.changes[analysis, change].append((number, example))

    def compare(self, number, analysis, theirs, ours):
        """Note the difference in each variable of two results, and return the other changes."""
        theirs, ours, changes = on_common_labels(theirs, ours)
        changes += lost_and_new("variable", theirs.data_vars, ours.data_vars)
        changes += lost_and_new("coordinate", theirs.coords, ours.coords)
        has_draws = bool(theirs.attrs.get("draws"))
        for name in [name for name in theirs.variables if name in ours.variables]:
            a, b = theirs.variables[name], ours.variables[name]
            if (a.dims, a.shape) != (b.dims, b.shape):
                changes.append(f"changed: the dimensions of {name}")
                continue
            if (a.dtype.kind, a.attrs.get("units")) != (b.dtype.kind, b.attrs.get("units")):
                changes.append(f"changed: the type or the unit of {name}")
            are_labels = name in theirs.indexes and a.dtype.kind != "f"
            if not (are_labels or name.endswith("_remainder")):
                kind = "seeded" if has_draws and name not in NOT_DRAWN else "deterministic"
                gap, unit = difference(theirs, ours, name)
                self.differences[analysis, name, kind].append((gap, unit, number))
        return dict.fromkeys(changes, "") | attribute_changes(theirs, ours, self.ignored_attributes)


# The report


def print_table(header, rows):
    print()
    for row in [header, ["---"] * len(header), *rows]:
        print(
            "|", " | ".join(str(cell).replace("|", "\\|").replace("\n", " ") for cell in row), "|"
        )


def report(tally, tolerance, every_variable):
    """Print the tables, and return whether the checkouts agree."""
    largest = defaultdict(dict)
    for (analysis, _, kind), found in tally.differences.items():
        largest[analysis][kind] = max(largest[analysis].get(kind, 0), max(found)[0])
    rows = []
    for analysis, n in sorted(tally.counts.items()):
        gaps = [largest[analysis].get(kind) for kind in ("deterministic", "seeded")]
        gaps = ["" if gap is None else f"{gap:.2g}" for gap in gaps]
        seconds = [f"{n[side]:.1f}" for side in ("their_seconds", "our_seconds")]
        rows.append([analysis, n["designs"], n["answered"], *gaps, *seconds])
    header = ["analysis", "designs", "both answer", "largest deterministic", "largest seeded"]
    print_table([*header, "the other's seconds", "this one's"], rows)

    rows, differing = [], 0
    for key, found in sorted(tally.differences.items()):
        gap, unit, number = max(found)
        count = sum(each[0] > tolerance for each in found)
        differing += bool(count)
        if count or every_variable:
            rows.append([*key, f"{gap:.2g} {unit}", number, f"{count} of {len(found)}"])
    if rows:
        print_table(["analysis", "variable", "kind", "largest", "in design", "designs over"], rows)

    # A change that many analyses share, such as a new attribute, takes one row.
    by_change = defaultdict(dict)
    for (analysis, change), cases in sorted(tally.changes.items()):
        by_change[change][analysis] = cases
    rows = []
    for change, cases in sorted(by_change.items()):
        if len(cases) > 5 and change.startswith("new"):
            rows.append([change, f"{len(cases)} analyses", "", ""])
            continue
        for analysis, own in cases.items():
            numbers = ", ".join(str(number) for number, _ in own[:DESIGNS_LISTED])
            if len(own) > DESIGNS_LISTED:
                numbers += f" and {len(own) - DESIGNS_LISTED} more"
            rows.append([change, analysis, numbers, own[0][1][:250]])
    if rows:
        print_table(["change", "analysis", "designs", "in the first"], rows)

    others = sum(not change.startswith("new") for change in by_change)
    print(
        f"\n{differing} of {len(tally.differences)} variables differ by more than {tolerance:g}. "
        f"Kinds of other change, apart from what is new: {others}."
    )
    return not (differing or others)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("other", type=Path, help="the folder that holds the other kcbayes/")
    parser.add_argument("--designs", type=int, default=300, help="how many (default 300)")
    parser.add_argument("--cache", type=Path, help="a folder of your own for the other's results")
    parser.add_argument("--tolerance", type=float, default=1e-9, help="default 1e-9")
    parser.add_argument("--all", action="store_true", help="list the variables that agree too")
    parser.add_argument("--words", action="store_true", help="compare the sentences too")
    parser.add_argument("--only", type=int, metavar="N", help="print design N, and run it alone")
    arguments = parser.parse_args()
    other = arguments.other.resolve()
    if not (other / "kcbayes" / "__init__.py").exists():
        parser.error(f"{other} holds no kcbayes/.")

    sys.path.insert(0, str(ROOT))
    numbers = range(arguments.designs) if arguments.only is None else [arguments.only]
    designs, files = [design(number) for number in numbers], None
    if arguments.only is not None:
        print(designs[0]["table"].to_csv(index=False))
        print(*(f"{key}: {x}" for key, x in designs[0].items() if key != "table"), sep="\n")
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
        files = cache_files(arguments.cache, other, designs)

    tally = Tally(NOT_PROMISED if arguments.words else NOT_PROMISED | WORDS)
    processes = process_for(other), process_for(ROOT)
    try:
        both = outcomes_of(processes[0], designs, files), outcomes_of(processes[1], designs)
        for number, theirs, ours in zip(numbers, *both, strict=True):
            for analysis in theirs:
                tally.add(number, analysis, theirs[analysis], ours[analysis])
    finally:
        for process in processes:
            process.shutdown(cancel_futures=True)
    return 0 if report(tally, arguments.tolerance, arguments.all) else 1


if __name__ == "__main__":
    sys.exit(main())
