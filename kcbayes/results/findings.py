"""``kc.findings``, and the attributes in which a result carries its findings."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from kcbayes.errors import InputError, refusal
from kcbayes.finding import Finding, as_note, as_verdict, merged
from kcbayes.model import earlier_formats
from kcbayes.model.comparison import Comparison
from kcbayes.results.posteriors import is_posterior


def findings(source: Any) -> list[Finding]:
    """Return every note, warning, error and answer of a comparison, a result or an error.

    Each has a ``code``, a ``level``, a ``message``, the places that it is about as ``where``, and
    its figures as ``data``. Programs should go by the code and the data, since wording may change.

    Args:
        source: a ``Comparison``, any result, new or loaded, an ``InputError``, or a mapping from
            measurand to any of these. With several measurands, a finding names its own in
            ``where["measurand"]``, unless it is about their file as a whole.

    >>> import kcbayes as kc
    >>> validation = kc.validate(kc.read("examples/ccqm-k25.csv"), draws=2000, seed=1)
    >>> {f.code: f.data["answer"] for f in kc.findings(validation) if f.level == "answer"}
    {'agreement': 'no', 'interval': 'no', 'calculation': 'yes'}
    """
    if isinstance(source, InputError):
        return [*source.earlier, *source.faults]
    if isinstance(source, Comparison):
        return list(source.findings)
    if isinstance(source, xr.Dataset) or is_posterior(source):
        return _of_result(source)
    if isinstance(source, Mapping):
        return _placed({name: findings(own) for name, own in source.items()}, source)
    raise refusal("no-findings", kind=type(source).__name__)


def _of_result(result: Any) -> list[Finding]:
    attrs = result.attrs
    if "format_version" not in attrs:
        raise refusal("no-findings", kind=f"{type(result).__name__} without our attributes")
    if "measurands" not in attrs:
        return stored_findings(attrs)
    each = findings_by_measurand(attrs)
    if isinstance(result, xr.Dataset) and "measurand" in result.coords:
        return _placed(each, result["measurand"].values.ravel())
    return _placed(each, each)


def _placed(each: Mapping[str, list[Finding]], wanted: Iterable[str]) -> list[Finding]:
    """Return the findings on the file as a whole once, and then some measurands' own.

    Every measurand carries the first kind, though a row that one is about belongs to only one.
    """
    shared = set.intersection(*map(set, each.values())) if each else set()
    of_file = {found for found in shared if "file" in found.data or "row" in found.where}
    first = [found for found in next(iter(each.values()), []) if found in of_file]
    return first + [
        found.at(measurand=name) for name in wanted for found in each[name] if found not in of_file
    ]


def stored_findings(attrs: Mapping[str, Any]) -> list[Finding]:
    """Return the findings in the attributes of one measurand's result."""
    if "findings" not in attrs:
        return earlier_formats.of_result(attrs)
    return [*map(Finding.from_record, json.loads(attrs["findings"]))]


def findings_by_measurand(attrs: Mapping[str, Any]) -> dict[str, list[Finding]]:
    """Return the findings in the attributes of a result of several measurands."""
    if "findings" not in attrs:
        return earlier_formats.of_measurands(attrs)
    records = json.loads(attrs["findings"])
    return {name: [*map(Finding.from_record, own)] for name, own in records.items()}


def notes_among(found: Iterable[Finding]) -> list[Finding]:
    """Return the notes and the warnings."""
    return [finding for finding in found if finding.level != "answer"]


def answers_among(found: Iterable[Finding]) -> list[Finding]:
    """Return the answers, which make the verdict."""
    return [finding for finding in found if finding.level == "answer"]


def as_attributes(found: Iterable[Finding]) -> dict[str, Any]:
    """Return the attribute ``findings``, and ``notes`` and any ``verdict`` as made from it."""
    found = list(dict.fromkeys(found))
    attrs = {
        "findings": json.dumps([finding.record() for finding in found]),
        "notes": list(dict.fromkeys(map(as_note, notes_among(found)))),
    }
    if answers := answers_among(found):
        attrs["verdict"] = as_verdict(answers)
    return attrs


def with_findings(attrs: Mapping[str, Any], more: Iterable[Finding]) -> dict[str, Any]:
    """Return the attributes of one measurand's result, with further findings."""
    return {**attrs, **as_attributes([*stored_findings(attrs), *more])}


def as_joint_attributes(each: Mapping[str, list[Finding]]) -> dict[str, Any]:
    """Return ``findings``, ``notes`` and any ``verdict`` for a result of several measurands."""
    notes = merged({name: notes_among(own) for name, own in each.items()})
    attrs = {
        "findings": json.dumps({name: [f.record() for f in own] for name, own in each.items()}),
        "notes": list(dict.fromkeys(map(as_note, notes))),
    }
    verdicts = {name: as_verdict(answers_among(own)) for name, own in each.items()}
    if any(verdicts.values()):
        attrs["verdict"] = "\n".join(f"{name}: {text}" for name, text in verdicts.items() if text)
    return attrs
