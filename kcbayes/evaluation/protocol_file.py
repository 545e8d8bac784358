"""Options as people type them, as flags or in a TOML file."""

import tomllib
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from kcbayes.errors import InputError, suggestion
from kcbayes.evaluation.options import OPTIONS
from kcbayes.files import read_bytes

_SPELT = {name: option.flag.get("name", name) for name, option in OPTIONS.items()}


def read_protocol(path: str | None) -> dict[str, Any]:
    """Paths in the file are relative to it, so that a protocol can be moved with its data."""
    if path is None:
        return {}
    try:
        typed = tomllib.loads(read_bytes(path).decode("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    options, by_flag = {}, {flag: name for name, flag in _SPELT.items()}
    for key, value in typed.items():
        name = by_flag.get(key, key).replace("-", "_")
        if name not in OPTIONS:
            raise InputError(f'{path}: "{key}" is not an option. {suggestion(name, OPTIONS)}')
        if OPTIONS[name].type is bool and not isinstance(value, bool):
            raise InputError(f"{path}: {key} must be true or false, without quotation marks.")
        options[name] = str(Path(path).parent / value) if OPTIONS[name].is_file(value) else value
    return options


def parsed(typed: Mapping[str, Any], wanted: Container[str]) -> dict[str, Any]:
    """Return some of the typed options as Python takes them."""
    return {k: OPTIONS[k].parse(_SPELT[k], value) for k, value in typed.items() if k in wanted}


def named_files(typed: Mapping[str, Any]) -> list[str]:
    return [value for name, value in typed.items() if OPTIONS[name].is_file(value)]
