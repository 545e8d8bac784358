"""Write typed options down again: as text, as a command, or as a protocol file."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import tomli_w

from kcbayes.errors import InputError
from kcbayes.evaluation.options import OPTIONS, SPELT
from kcbayes.files import Named

_ONE_EACH = ("columns", "cells")
"""Their items may hold commas, so each has a flag of its own."""


def in_items(value: Any) -> list[str]:
    """
    >>> in_items({"u_lamp": ["participant", "artefact"]}), in_items([0, 0.5]), in_items(2.0)
    (['u_lamp=participant+artefact'], ['0', '0.5'], ['2'])
    """
    if isinstance(value, dict):
        return [f"{key}={'+'.join(in_items(item))}" for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [" ".join(in_items(item)) for item in value]
    return [repr(value).removesuffix(".0") if isinstance(value, float) else str(value)]


def as_protocol(typed: Mapping[str, Any], comments: Sequence[str]) -> bytes:
    """Files go by their names alone, as if they stood beside the protocol."""
    plain = {name: str(x) if isinstance(x, Named) else x for name, x in typed.items()}
    text = "".join(f"# {comment}\n" for comment in comments) + tomli_w.dumps(plain)
    return text.encode(errors="replace")


def as_command(
    command: str, files: Sequence[str], typed: Mapping[str, Any], protocol: str, *more: str
) -> str:
    """``protocol`` names the file that takes the place of the flags, if one cannot be typed."""
    flags = [_as_flags(name, value) for name, value in typed.items()]
    words = [word for flag in flags for word in flag] if all(flags) else ["--config", protocol]
    paths = [f"./{name}" if name.startswith("-") else name for name in files]
    return " ".join(map(_quoted, ["kcbayes", command, *paths, *words, *more]))


def _as_flags(name: str, value: Any) -> list[str]:
    """Return the words, or none if they would be read as something else."""
    option, flag = OPTIONS[name], SPELT[name].replace("_", "-")
    if option.type is bool:
        return [f"--{flag}" if value else f"--no-{flag}"]
    texts = in_items(value) if name in _ONE_EACH else [",".join(in_items(value))]
    if isinstance(value, dict | list) and not _means_the_same(name, value, texts):
        return []
    if not all(text.isprintable() for text in texts):
        return []
    each = ([f"--{flag}={x}"] if x.startswith("-") else [f"--{flag}", x] for x in texts)
    return [word for words in each for word in words]


def _means_the_same(name: str, value: Any, texts: list[str]) -> bool:
    option = OPTIONS[name]
    with suppress(InputError):
        read = option.parse(name, texts if option.type == list[str] else texts[0])
        meant = option.parse(name, value)
        return type(read) is type(meant) and in_items(read) == in_items(meant)
    return False


def _quoted(word: str) -> str:
    """Both of Windows's shells take double quotation marks."""
    if os.name != "nt":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w./-]+", word) else '"{}"'.format(word.replace('"', '""'))
