"""What a command shows of one measurand: tables for people, or rows for other programs."""

import json

import pandas as pd

from kcbayes.evaluation.evaluation import Evaluation
from kcbayes.report.csv_json import parameter_rows
from kcbayes.report.fit_tables import estimate_tables, posterior_tables, validation_tables
from kcbayes.report.method_text import describe_weights
from kcbayes.report.study_tables import study_table
from kcbayes.report.table import Table


def for_people(e: Evaluation) -> list[Table | str]:
    result, attrs = e.result, e.result.attrs
    options, verdict = json.loads(attrs["options"]), attrs.get("verdict", "")
    match attrs["kind"]:
        case "fit":
            return [describe_weights(e.comparison), *estimate_tables(result), verdict]
        case "median":
            heading = "The reference value is the median, with shortest intervals (seed {seed})."
            return [heading.format(**options), *estimate_tables(result)]
        case "link":
            primary = json.loads(attrs["primary_input_table"])["name"]
            heading = f"Linked to {primary}, whose own results do not change."
            return [heading, *estimate_tables(result), verdict]
        case "validation":
            tables = [*estimate_tables(e.fit, result), *validation_tables(result)]
            return [describe_weights(e.comparison), *tables, *verdict.split("\n")]
        case "exact posterior":
            heading = "Normal effects and known variances, by quadrature."
            return [heading, *posterior_tables(result, e.fit)]
        case "posterior":
            heading = "Effects: {effects}. Variances: {variances}. Seed {seed}.".format(**options)
            is_the_papers = (options["effects"], options["variances"]) == ("fixed", "known")
            agreement = e.agreement.attrs["verdict"] if is_the_papers else ""
            return [heading, *posterior_tables(result, e.fit), verdict, agreement]
    studies = e.studies.values() if attrs["kind"] == "sensitivity" else [result]
    return [item for study in studies for item in (study_table(study), study.attrs["verdict"])]


def as_rows(e: Evaluation) -> pd.DataFrame:
    if not e.studies:
        return parameter_rows(e.result, e.fit)
    return pd.concat(parameter_rows(s, e.fit).assign(study=key) for key, s in e.studies.items())
