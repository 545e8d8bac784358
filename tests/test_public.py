"""What the manual promises of every public function, and of the codes that it lists."""

import inspect
import re

import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.measurand_results import joined
from kcbayes.evaluation.request import Request
from tests.cases import DATA, EXAMPLES, FILES, ROOT, case, comparison, single


def public_functions():
    found = {name: getattr(kc, name) for name in kc.__all__}
    for module in (kc.plot, kc.sensitivity, kc.gls, kc.bayes):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    found |= {name: getattr(kc.Comparison, name) for name in ("from_frame", "replace", "scaled")}
    return {name: f for name, f in found.items() if inspect.isroutine(f)}


@pytest.mark.parametrize("name", public_functions())
def test_a_docstring_describes_every_parameter_and_has_an_example(name):
    function = public_functions()[name]
    text, parameters = inspect.getdoc(function), inspect.signature(function).parameters.values()
    described = {x for line in re.findall(r"(?m)^ +([\w, ]+):", text) for x in line.split(", ")}
    wanted = {p.name for p in parameters if p.kind != p.VAR_KEYWORD} - {"self"}
    assert wanted <= described
    assert ">>> " in text


@pytest.mark.parametrize("name", public_functions())
def test_no_public_function_is_declared_to_return_any(name):
    returned = inspect.signature(public_functions()[name]).return_annotation
    assert returned is not inspect.Signature.empty
    # The types within an array's are NumPy's own affair.
    assert not re.search(r"\bAny\b", re.sub(r"ndarray\[.*\]", "", str(returned)))


def test_every_function_of_a_comparison_is_declared_to_take_a_mapping():
    for name, function in public_functions().items():
        if parameter := inspect.signature(function).parameters.get("comparison"):
            assert "Mapping" in str(parameter.annotation), name


def error_of(function, *arguments, **keywords):
    with pytest.raises(kc.InputError) as caught:
        function(*arguments, **keywords)
    return caught.value


def k25_validated():
    return kc.validate(case("ccqm-k25"), draws=500, seed=1)


def lacking_a_measurand():
    options = {"cells": {"C3": "-1"}}
    return joined(evaluate(Request.of("fit", EXAMPLES / "spectrum.csv", options)))


def reported_for_one_of_two():
    row = {"measurand": "a", "kind": "doe", "name": "A", "estimate": 0, "u": 1}
    each = dict.fromkeys("ab", comparison({"participant": ["A", "B"], "value": 1, "u": 1}))
    return kc.validate(each, reported=pd.DataFrame([row]), draws=500, seed=1)


def without_its_function():
    fit = kc.fit(case("ccqm-k25", weights=lambda x, u: 1 / u))
    return error_of(kc.fit, kc.Comparison.from_record(fit.attrs))


PROVOKED = {
    "agreement": k25_validated,
    "interval": k25_validated,
    "calculation": k25_validated,
    "consistency": lambda: kc.fit(case("ccqm-k25")),
    "link": lambda: kc.link(single([1, 2, 3], 1.0), single([4, 5], 1.0), correlation=0.5),
    "recommendation": lambda: kc.advise(single([1, 2], 1.0), draws=20, seed=1),
    "best-effects": lambda: kc.bayes.compare_effects(case("ccqm-k25")),
    "selected-by-function": lambda: case("ccqm-k25", select=lambda x, u: x < 35),
    "subset-selected": lambda: kc.largest_consistent_subset(case("ccqm-k25")),
    "tau-included": lambda: kc.fit(case("ccqm-k25", dark="reml")),
    "hidden-outlier": lambda: kc.fit(case("ccqm-k25", dark="reml")),
    "dominant-weight": lambda: kc.fit(
        single([1, 2, 3], [0.1, 1, 1], estimator="weighted-median"), draws=1000
    ),
    "repeats-raise-weight": lambda: kc.read(FILES.parent / "pilot" / "pilot-repeats.csv"),
    "empty-cell": lambda: error_of(kc.read, FILES / "refused" / "missing-u.csv"),
    "negative-uncertainty": lambda: error_of(kc.read, FILES / "refused" / "negative-u.csv"),
    "missing-coverage-factor": lambda: error_of(
        kc.read, FILES / "refused" / "expanded-without-k.csv"
    ),
    "unknown-participant": lambda: error_of(case, "ccqm-k25", exclude="NSIT"),
    "needs-linear-map": lambda: error_of(kc.simulate, case("ccqm-k25", estimator="median")),
    "function-raised": lambda: error_of(kc.fit, case("ccqm-k25", weights=lambda x, u: x[99])),
    "function-not-stored": without_its_function,
    "measurands-skipped": lambda: kc.read_all(EXAMPLES / "spectrum.csv", skip_measurands=[300]),
    "measurands-missing": lacking_a_measurand,
    "reported-lacks-measurands": reported_for_one_of_two,
    "input-changed": lambda: kc.changes(*(kc.fit(single([0, x], [1, 1])) for x in (1, 9))),
    "en-crossed": lambda: kc.changes(*(kc.fit(single([0, x], [1, 1])) for x in (1, 9))),
    "option-changed": lambda: kc.changes(*(kc.fit(case("ccqm-k25", dark=x)) for x in (1, 2))),
    "stored-note": lambda: kc.load(DATA / "format-2" / "estimator.nc"),
}
ROWS = re.findall(
    r"(?m)^\| `([\w-]+)` \| (note|warning|error|answer) \|[^|]*\|([^|]*)\|([^|]*)\|$",
    (ROOT / "docs" / "findings.md").read_text("utf-8"),
)


def test_the_manual_lists_the_codes_that_were_promised():
    assert {code for code, *_ in ROWS} == PROVOKED.keys()


@pytest.mark.parametrize(("code", "level", "where", "data"), ROWS, ids=[row[0] for row in ROWS])
def test_a_promised_code_has_its_level_places_and_data(code, level, where, data):
    found = next(each for each in kc.findings(PROVOKED[code]()) if each.code == code)
    assert found.level == level
    assert set(re.findall(r"`(\w+)`", where)) <= found.where.keys()
    assert set(re.findall(r"`(\w+)`", data)) <= found.data.keys()
