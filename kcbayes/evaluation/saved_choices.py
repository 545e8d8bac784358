"""The choices in a saved result, as they would be typed."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kcbayes.errors import InputError
from kcbayes.evaluation.options import OPTIONS, RUN, SUBSET
from kcbayes.evaluation.protocol_file import IN_A_SECTION, in_force, sections_of, set_by
from kcbayes.evaluation.request import WHICH, Request
from kcbayes.files import PathLike
from kcbayes.finding import Finding, warning
from kcbayes.io.reader import is_saved_result
from kcbayes.io.sections import SECTIONS
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import participant_key
from kcbayes.model.own_method import is_installed
from kcbayes.model.settings import Settings
from kcbayes.options import as_items

_NAMES = ("exclude", "drop")
_TABLES = ("correlations", "random_covariance", "reference", "vector_correlations")
_USUAL_DRAWS = {"posterior": 2000}


@dataclass(frozen=True)
class Held:
    """A choice that nobody types. It has no ``value`` if a protocol file cannot hold it."""

    value: Any = None


def saved_choices(request: Request) -> dict[str, Any]:
    """Return the settings that are not the defaults, and the options of the analysis.

    A usual number of draws is left out, because other analyses have their own.
    """
    each = request.reading.comparisons
    choices = as_typed(each)
    # Only a measurand whose method draws has a seed.
    options = {k: v for own in reversed(request.saved.values()) for k, v in own.items()}
    options = options | {f"{name}_scale": x for name, x in options.get("priors", {}).items()}
    options |= {
        "bayes": bool(options.get("posterior")),
        "reported": options.get("reported") and Held(options["reported"]),
    }
    if isinstance(candidates := options.get("candidates"), dict):
        has_none = any(None in own.values() for own in candidates.values())
        options["candidates"] = Held(None if has_none else candidates)
    options["exact"] = (kind := request.reading.stored["kind"]) == "exact posterior"
    if options.get("draws") == _USUAL_DRAWS.get(kind, 100_000):
        del options["draws"]
    if rate := options.get("false_alarm_rate"):
        options["false_alarm_rate"] = float(f"{rate * len(each):.12g}")
    return choices | {
        name: value
        for name, value in options.items()
        if name in (*RUN, "tau_scale") and value is not None and value is not False
    }


def on_replaced(file: PathLike, typed: Mapping[str, Any]) -> list[Finding]:
    """Return a warning for each general option that replaces a saved result's differing values."""
    general = [option for option in dict.fromkeys(set_by(typed)) if option in IN_A_SECTION]
    if not general or not is_saved_result(file):
        return []
    sections, found = sections_of(in_force(typed)), []
    which = {name: value for name, value in in_force(typed).items() if name in WHICH}
    try:
        saved = Request.of("check", file, which | {SECTIONS: {name: {} for name in sections}})
    except InputError:
        return []  # The command reads the file again, and says what is wrong.
    for option in general:
        reached = {
            name: c
            for name, c in saved.reading.comparisons.items()
            if option not in set_by(sections.get(saved.section_of(name), {}))
        }
        values = {name: choices_of(c).get(option) for name, c in reached.items()}
        if values and usual_and_others(option, values, reached)[1]:
            found.append(
                warning(
                    "flag-overrides-sections", option=option, measurand=[*reached], is_saved=True
                )
            )
    return found


def as_typed(comparisons: Mapping[str, Comparison]) -> dict[str, Any]:
    """Return the commonest choices as the general ones, and the others in sections."""
    each = {name: choices_of(c) for name, c in comparisons.items()}
    general: dict[str, Any] = {}
    sections: dict[str, dict[str, Any]] = {}
    for option in dict.fromkeys(option for own in each.values() for option in own):
        values = {name: own.get(option) for name, own in each.items()}
        usual, others = usual_and_others(option, values, comparisons)
        can_be_typed = option in IN_A_SECTION and not any(
            isinstance(x, Held) or OPTIONS[option].is_file(x) for x in values.values()
        )
        if others and not can_be_typed:
            usual, others = OPTIONS[option].type is bool or Held(), []
        if usual is not None:
            general[option] = as_items(usual) if option in _NAMES else usual
        for name in others:
            own, value = sections.setdefault(name, {}), values[name]
            if option in _NAMES:
                own[option] = as_items(value or ())
            elif value is None:
                own["reset"] = [*own.get("reset", []), option]
            else:
                own[option] = value
    in_order = {name: sections[name] for name in comparisons if name in sections}
    return general | ({SECTIONS: in_order} if in_order else {})


def usual_and_others(
    option: str, values: Mapping[str, Any], comparisons: Mapping[str, Comparison]
) -> tuple[Any, list[str]]:
    """Return the value of an option that serves most measurands, and those that it does not serve.

    None stands for the default. A list of participants also serves a measurand that some missed.
    """
    if option not in _NAMES:
        texts = {name: repr(value) for name, value in values.items()}
        counts = Counter(texts.values())
        usual = max(texts, key=lambda name: (counts[texts[name]], values[name] is None))
        return values[usual], [name for name in texts if texts[name] != texts[usual]]
    named = {name: {participant_key(x): x for x in own or ()} for name, own in values.items()}
    unnamed = {
        key
        for name, c in comparisons.items()
        for key in map(participant_key, c.table["participant"])
        if key not in named[name]
    }
    everywhere = {k: x for own in named.values() for k, x in own.items() if k not in unnamed}
    return [*everywhere.values()] or None, [name for name in named if unnamed & named[name].keys()]


def choices_of(c: Comparison) -> dict[str, Any]:
    """Return a comparison's settings that are not the defaults, as before any subset was found."""
    is_searched = c.selection is not None and c.settings.select is None
    usual, own = Settings().as_options(), (c.unselected() if is_searched else c).settings
    choices = {name: value for name, value in own.as_options().items() if value != usual[name]}
    choices |= {name: Held(choices[name]) for name in _TABLES if name in choices}
    choices |= {k: x.name if is_installed(x) else Held() for k, x in own.functions.items()}
    if c.selection and is_searched:
        choices[SUBSET] = True
        if (level := c.selection.levels[-1]) != 0.05:
            choices["level"] = level
    return choices
