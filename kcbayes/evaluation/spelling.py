"""Write options down as they are typed: as text, a flag, a command or a protocol file."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from kcbayes.errors import InputError
from kcbayes.evaluation.options import OPTIONS, SPELT
from kcbayes.evaluation.protocol_file import as_toml
from kcbayes.files import Named
from kcbayes.io.sections import SECTIONS
from kcbayes.options import as_items, names
from kcbayes.wording.phrases import as_keyword, as_list

_ONE_EACH = ("columns", "column_units", "cells", "skip_measurands")
"""Their items may hold commas, so each has a flag of its own."""
_OF_THE_COMMAND_LINE = (
    "config",
    "regional_config",
    "output",
    "figures",
    "key",
    "plot",
    "json",
    "csv",
    "port",
)
"""The flags that are not options of a protocol."""


def in_items(value: Any) -> list[str]:
    """Return a value as the items of text in which it is typed.

    >>> in_items({"u_lamp": ["participant", "artefact"]}), in_items([0, 0.5]), in_items(2.0)
    (['u_lamp=participant+artefact'], ['0', '0.5'], ['2'])
    """
    if isinstance(value, dict):
        return [f"{key}={'+'.join(in_items(item))}" for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [" ".join(in_items(item)) for item in value]
    return [repr(value).removesuffix(".0") if isinstance(value, float) else str(value)]


def as_protocol(typed: Mapping[str, Any], comments: Sequence[str]) -> bytes:
    """Return a protocol file. Other files go by their names alone, as if they stood beside it."""
    plain = {name: str(x) if isinstance(x, Named) else x for name, x in typed.items()}
    text = "".join(f"# {comment}\n" for comment in comments) + as_toml(plain)
    return text.encode(errors="replace")


def as_command(
    command: str, files: Sequence[str], typed: Mapping[str, Any], protocol: str, *more: str
) -> str:
    """Return the line that runs a command on some files, with these options and ``more`` words.

    ``protocol`` names the file that takes the place of the flags, if one cannot be typed.
    """
    flags = [_as_flags(name, value) for name, value in typed.items()]
    words = [word for flag in flags for word in flag]
    if not all(flags):
        words = ["--config", protocol, *beside_protocol(typed)]
    paths = [f"./{name}" if name.startswith("-") else name for name in files]
    return " ".join(map(_quoted, ["kcbayes", command, *paths, *words, *more]))


def as_flags(typed: Mapping[str, Any]) -> list[str]:
    """Return the words that set some options, each of which has a flag that can be typed."""
    return [word for name, value in typed.items() for word in _as_flags(name, value)]


def beside_protocol(typed: Mapping[str, Any]) -> list[str]:
    """Return the flag that chooses a measurand, if sections take that key in the protocol file."""
    has_both = SECTIONS in typed and "measurand" in typed
    return _as_flags("measurand", typed["measurand"]) if has_both else []


def as_flag(option: str, value: Any) -> str:
    """Write an option as the command line takes it. This is a ``Spelling``.

    A value that cannot be typed gives the flag alone, and a name that is no flag stays plain.

    >>> as_flag("dark", "reml"), as_flag("relative", True), as_flag("cut_off", None)
    ('--dark reml', '--relative', '--cut-off')
    >>> as_flag("correlations", [["A", "B", 0.5]]), as_flag("executor", None)
    ('--correlations', 'executor')
    """
    if option == SECTIONS or (option not in OPTIONS and option not in _OF_THE_COMMAND_LINE):
        return as_keyword(option, value)
    if option in OPTIONS and OPTIONS[option].parse is names and value is not None:
        value = as_items(map(str, as_list(value)))
    words = [] if value is None else _as_flags(option, value)
    return " ".join(map(_quoted, words)) or f"--{_flag_name(option)}"


def _flag_name(option: str) -> str:
    return str(SPELT.get(option, option)).replace("_", "-")


def _as_flags(name: str, value: Any) -> list[str]:
    """Return the words that set an option, or none if they would be read as something else."""
    flag = _flag_name(name)
    if name == SECTIONS:
        return []
    if name not in OPTIONS:
        return [f"--{flag}"] if value is True else [f"--{flag}", str(value)]
    if OPTIONS[name].type is bool:
        return [f"--{flag}" if value else f"--no-{flag}"]
    texts = in_items(value) if name in _ONE_EACH else [",".join(in_items(value))]
    if isinstance(value, dict | list) and not _means_the_same(name, value, texts):
        return []
    if not all(text.isprintable() for text in texts):
        return []
    each = ([f"--{flag}={x}"] if x.startswith("-") else [f"--{flag}", x] for x in texts)
    return [word for words in each for word in words]


def _means_the_same(name: str, value: Any, texts: list[str]) -> bool:
    """Return whether these texts, given to the option's flag, are read as the value."""
    option = OPTIONS[name]
    with suppress(InputError):
        read = option.parse(name, texts if option.type == list[str] else texts[0])
        meant = option.parse(name, value)
        return type(read) is type(meant) and in_items(read) == in_items(meant)
    return False


def _quoted(word: str) -> str:
    """Return a word as a shell takes it. Both of Windows's take double quotation marks."""
    if os.name != "nt":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w./-]+", word) else '"{}"'.format(word.replace('"', '""'))
