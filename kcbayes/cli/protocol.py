"""From flags and a TOML file to the options of the Python interface."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from kcbayes.cli.flags import Protocol, Sampling
from kcbayes.errors import InputError, suggestion
from kcbayes.files import read_bytes
from kcbayes.io.reader import is_weights_file

_PLURALS = {"covariate": "covariates", "column": "columns"}
PROTOCOL_KEYS = [_PLURALS.get(f.name, f.name) for f in fields(Protocol) if f.name != "config"]
_COMMAND_KEYS = [
    *(f.name for f in fields(Sampling)),
    *("method", "estimand", "median", "distribution", "digits", "max_draws", "reported", "bayes"),
    *("effects", "variances", "exact", "chains", "tune", "target_accept", "sampler", "student_dof"),
    *("tau_scale", "sigma_scale", "correlation", "anonymise", "title", "weight_mode", "component"),
    *("factors", "participants", "pair", "values", "how"),
]
PATH_KEYS = ("correlations", "random_covariance", "reported")
_SWITCHES = ("largest_consistent_subset", "median", "bayes", "exact", "anonymise")


def merged_options(protocol: Protocol, flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the protocol file's keys, overridden by the flags that were given."""
    given = {
        _PLURALS.get(k, k): v for k, v in (asdict(protocol) | dict(flags)).items() if v is not None
    }
    options = (read_config(given.pop("config")) if "config" in given else {}) | given
    if isinstance(weights := options.get("weights"), str) and not is_weights_file(weights):
        # A participant's name may hold "=" too, but does not begin with it.
        options["weights"] = (
            number_pairs("weights", weights.split(",")) if "=" in weights[1:] else weights
        )
    if isinstance(options.get("covariates"), list | str):
        options["covariates"] = number_pairs("covariate", as_list(options["covariates"]))
    if isinstance(options.get("columns"), list):
        options["columns"] = pairs("column", options["columns"], first=True)
    if isinstance(options.get("dark"), str):
        options["dark"] = number_or_text(options["dark"])
    return options


def read_config(path: str) -> dict[str, Any]:
    """Paths in the file are relative to it, so that a protocol can be moved with its data."""
    try:
        typed = tomllib.loads(read_bytes(path).decode("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    config = {}
    for key, value in typed.items():
        name = _PLURALS.get(key, key).replace("-", "_")
        if name not in (known := [*PROTOCOL_KEYS, *_COMMAND_KEYS]):
            raise InputError(f'{path}: "{key}" is not an option. {suggestion(name, known)}')
        if name in _SWITCHES and not isinstance(value, bool):
            raise InputError(f"{path}: {key} must be true or false, without quotation marks.")
        is_path = isinstance(value, str) and (
            name in PATH_KEYS or (name == "weights" and is_weights_file(value))
        )
        config[name] = str(Path(path).parent / value) if is_path else value
    return config


def as_list(value: Any) -> list[Any]:
    """Return repeated flags, or ones joined by commas, as one list."""
    items = value if isinstance(value, list) else [value]
    return [
        part for item in items for part in (item.split(",") if isinstance(item, str) else [item])
    ]


def number_or_text(text: Any) -> Any:
    try:
        return float(text)
    except (TypeError, ValueError):
        return text


def pairs(option: str, items: Iterable[Any], first: bool = False) -> dict[str, str]:
    found = {}
    for item in map(str, items):
        name, _, value = (
            part.strip() for part in (item.partition if first else item.rpartition)("=")
        )
        if not name or not value or name in found:
            raise InputError(f'--{option}: write "{item}" as NAME=VALUE, with each name once.')
        found[name] = value
    return found


def number_pairs(option: str, items: Iterable[Any]) -> dict[str, Any]:
    return {name: number_or_text(value) for name, value in pairs(option, items).items()}
