"""Make a command's flags from the declarations of its options."""

import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import Annotated, Any

from cyclopts import Parameter

from kcbayes.evaluation.options import COMPARISON, OPTIONS, SAMPLING

_FILES = "A table (CSV, text, xlsx, xls, ods, ncb), a saved result (.nc), or - for standard input."
_CONFIG = "A TOML file whose keys are these flags. Flags override it."
_GROUPS = dict.fromkeys(SAMPLING, "Monte Carlo") | dict.fromkeys(COMPARISON, "The comparison")

File = Annotated[str, Parameter(allow_leading_hyphen=True, help=_FILES)]
Config = Annotated[str | None, Parameter(group="The comparison", help=_CONFIG)]


def with_flags(command: str, function: Callable[..., Any]) -> Any:
    """Return a function of ``command, ..., **flags`` as that command, with its own flags.

    Only the flags that are given reach it, so that a protocol file can speak for the others.
    """
    bound: Any = partial(function, command)
    *own, _ = inspect.signature(bound).parameters.values()
    taken = (name for name, o in OPTIONS.items() if not o.commands or command in o.commands)
    bound.__signature__ = inspect.Signature([*own, *map(_flag, taken)])
    return bound


@cache
def _flag(name: str) -> inspect.Parameter:
    option = OPTIONS[name]
    flag = Parameter(help=option.help, group=_GROUPS.get(name, "Parameters"), **option.flag)
    hint = Annotated[option.type | None, flag]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
