"""Sentences on writing a report and drawing a plot."""

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import listing, mention

_RESULTS = {
    "advice": "advice",
    "budget": "a budget",
    "choices": "a study of methods or of leave-one-out",
    "comparisons": "a comparison, a mapping of them, or their fit",
    "covariance": "a validation or a covariance comparison",
    "doe": "a result with degrees of equivalence",
    "fit": "a fit",
    "fit-or-link": "a fit or a link",
    "link": "a link",
    "measurands": "the fit or the link of several measurands",
    "posterior": "a posterior",
    "power": "a study of power",
    "rehearsal": "a rehearsal",
    "scores": "the scores of a proficiency test",
    "shifts": "a sweep, or a study of leave-one-out or of methods",
    "tipping-point": "a study of tipping points",
    "vector": "the fit of a vector measurand",
    "uncertain-variances": "a study of uncertain variances",
    "validation": "a validation",
}


@sentence
def report_suffix(file: str) -> str:
    return f"A report is written as .html, .docx or .xlsx, so {file} cannot hold one."


@sentence
def artefact_check_takes_no_more() -> str:
    return (
        "The check of the artefacts is not for a link, and takes none of "
        f"{listing(map(mention, ('pilot_notes', 'full', 'bayes', 'supported', 'previous')))}."
    )


@sentence
def no_artefact_to_check() -> str:
    return (
        "The artefacts cannot be checked. The check needs repeated measurements, or several "
        "artefacts that the same participants measured."
    )


@sentence
def scale_error_may_show() -> str:
    return (
        "The artefacts differ in size, so a participant's scale error can look like a change of an "
        f"artefact. A relative analysis ({mention('relative', True)}) removes this effect."
    )


@sentence
def no_font_for_labels() -> str:
    return (
        "No font here has every letter of the labels, so the pictures in Word and PNG show boxes "
        "for some. Install one that has, such as Noto Sans CJK, or use the SVG files."
    )


@sentence
def warning_of_a_library(cause: str) -> str:
    return cause


@sentence
def table_too_large_for_sheet(title: str) -> str:
    return f'The table "{title}" does not fit a sheet. Write the report as .html.'


@sentence
def plot_needs_other_result(needed: str) -> str:
    return f"This plot needs {_RESULTS[needed]}."


@sentence
def plot_needs_posterior() -> str:
    return "This plot needs a posterior. kc.plot.doe draws a fit."


@sentence
def plot_needs_study_along(dimension: str) -> str:
    return f'This plot needs a study along "{dimension}".'


@sentence
def plot_not_for_vectors() -> str:
    return "This plot is for scalars. A vector's fit has ellipses, doe_ellipses and doe_magnitudes."


@sentence
def plot_needs_two_components() -> str:
    return "An ellipse needs two different components."


@sentence
def plot_needs_one_measurand() -> str:
    return "Plot one measurand at a time: result.sel(measurand=...)."


@sentence
def plot_needs_dates() -> str:
    return 'This plot needs a column "date".'


@sentence
def plot_needs_subplot() -> str:
    return "This plot has several panels, so give it the axes of a subplot."


@sentence
def plot_needs_participants() -> str:
    return f"{mention('participants')}: name at least one."


@sentence
def plot_needs_repeats() -> str:
    return (
        "This plot needs repeated measurements, or several artefacts that the same participants "
        "measured."
    )


@sentence
def youden_needs_two_artefacts() -> str:
    return f"A Youden plot is of two artefacts. Name them with {mention('artefacts')}."


@sentence
def youden_without_points() -> str:
    return "No participant measured both artefacts."
