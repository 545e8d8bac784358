"""Run the sensitivity studies for their commands."""

from typing import Any

import pandas as pd
import xarray as xr

import kcbayes as kc
from kcbayes.cli.flags import Output, Protocol, Sampling
from kcbayes.cli.job import Job, names
from kcbayes.cli.protocol import as_list, number_or_text
from kcbayes.errors import InputError
from kcbayes.report.csv_json import parameter_rows
from kcbayes.report.study_tables import study_table
from kcbayes.results.labelling import provenance
from kcbayes.sensitivity.sweeps import WEIGHT_MODES
from kcbayes.sensitivity.usual_studies import main_component, usual_studies

_STUDIES = {
    "sweep": ("sweep", ("component", "factors", "participants", "weights")),
    "sweep_correlation": ("correlation sweep", ("pair", "values", "weights")),
    "uncertain_variances": ("uncertain variances", ("draws", "seed", "weights")),
    "leave_one_out": ("leave one out", ("how",)),
    "methods": ("methods", ("draws", "seed")),
}
"""The kind of result, and the options, of each study that has any."""


def run_study(
    study: str,
    file: str,
    protocol: Protocol,
    output: Output,
    sampling: Sampling,
    flags: dict[str, Any],
) -> None:
    job = Job(protocol, output, sampling, **flags)
    # In Python, a study's option "weights" is the mode. On the command line it may be either.
    if job.options.get("weights") in WEIGHT_MODES:
        job.options["weight_mode"] = job.options.pop("weights")
    job.open(file)
    job.options.pop("weights", None)
    job.options |= {"weights": job.options["weight_mode"]} if "weight_mode" in job.options else {}
    for key in {"factors", "values"} & set(job.options):
        job.options[key] = [number_or_text(x) for x in as_list(job.options[key])]
    for key in {"participants", "pair"} & set(job.options):
        job.options[key] = names(job.options[key])
    kind, keys = _STUDIES.get(study, ("", ()))
    options = job.chosen(kind, *keys)
    if "pair" in keys and "pair" not in options:
        raise InputError("Name the two participants with --pair A,B.")

    with job.running() as running:

        def compute(_: str, c: kc.Comparison) -> Any:
            defaults = {"sweep": {"component": main_component(c)}, "uncertain_variances": running}
            return getattr(kc.sensitivity, study)(c, **defaults.get(study, {}) | options)

        results = job.each(compute)
    job.give(results, lambda name: [study_table(results[name]), results[name].attrs["verdict"]])


def run_usual(file: str, protocol: Protocol, output: Output, sampling: Sampling) -> None:
    job = Job(protocol, output, sampling)
    job.open(file)
    options = {"draws": 100_000} | job.chosen("sensitivity", "draws", "seed")
    with job.running() as running:
        found = job.each(lambda _, c: usual_studies(c, **options, **running))

    def merged(name: str) -> xr.Dataset:
        """Return one dataset, whose variables begin with the name of their study."""
        studies, skipped = found[name]
        notes = [*(note for study in studies.values() for note in study.attrs["notes"]), *skipped]
        verdict = "\n".join(study.attrs["verdict"] for study in studies.values())
        variables = {f"{key}_{v}": study[v] for key, study in studies.items() for v in study}
        return xr.Dataset(
            variables,
            attrs=provenance(job.comparisons[name], "sensitivity", options, notes, verdict),
        )

    def rows(name: str) -> pd.DataFrame:
        fit = kc.fit(job.comparisons[name])
        return pd.concat(
            parameter_rows(study, fit).assign(study=key) for key, study in found[name][0].items()
        )

    job.give(
        {name: merged(name) for name in found},
        lambda name: [
            item for s in found[name][0].values() for item in (study_table(s), s.attrs["verdict"])
        ],
        rows=rows,
    )
