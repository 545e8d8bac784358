"""What the commands share: flags from the declarations of the options, and the exit status."""

import inspect
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache, partial
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter, Token

from kcbayes.evaluation.options import COMPARISON, OPTIONS, SAMPLING
from kcbayes.evaluation.protocol_file import gathered
from kcbayes.io.sections import SECTIONS

if TYPE_CHECKING:
    from kcbayes.evaluation.request import Request

_FILES = "A table (CSV, text, xlsx, xls, ods, ncb), a saved result (.nc), or - for standard input."
_CONFIG = (
    'A TOML file whose keys are these flags. Those in a section such as `[measurand."Pb"]` are for '
    "that measurand. Flags override it."
)
_GROUPS = dict.fromkeys(SAMPLING, "Monte Carlo") | dict.fromkeys(COMPARISON, "The comparison")

File = Annotated[str, Parameter(allow_leading_hyphen=True, help=_FILES)]
Config = Annotated[str | None, Parameter(group="The comparison", help=_CONFIG)]
Key = Annotated[
    str | None,
    Parameter(help="The key of the codes, in place of NAME.key.csv. It implies --anonymise."),
]


def with_flags(command: str, function: Callable[..., Any], among: Iterable[str] = OPTIONS) -> Any:
    """Return a function of ``command, ..., **flags`` as that command, with its own flags.

    Only the flags that are given reach it, so that a protocol file can speak for the others.
    """
    bound: Any = partial(function, command)
    *own, _ = inspect.signature(bound).parameters.values()
    taken = (name for name in among if command in (OPTIONS[name].commands or [command]))
    bound.__signature__ = inspect.Signature([*own, *(_flag(x) for x in taken if x != SECTIONS)])
    return bound


def given(config: str | None, flags: dict[str, Any], *files: str) -> dict[str, Any]:
    """Return the options for some files. Print what was assumed, and what they override."""
    from kcbayes.evaluation.saved_choices import on_replaced
    from kcbayes.report.terminal import say_notes

    options, notes = gathered(config, flags)
    say_notes([*notes, *(each for file in files for each in on_replaced(file, options))])
    return options


def concluded(request: "Request", passed: bool = True) -> int:
    """Return a command's exit status, or raise the errors of the measurands that have failed."""
    sys.stdout.flush()  # The errors come after the results, also where both go to one file.
    if error := request.failure():
        raise error
    return int(not passed)


@cache
def _flag(name: str) -> inspect.Parameter:
    """Return the keyword parameter from which Cyclopts makes an option's flag."""
    option = OPTIONS[name]
    own = {"converter": _whole_number} if option.type is int else option.flag
    flag = Parameter(help=option.help, group=_GROUPS.get(name, "Parameters"), **own)
    hint = Annotated[option.type | None, flag]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)


def _whole_number(_: Any, tokens: Sequence[Token]) -> int:
    """Return a typed whole number. Cyclopts would round 1.5, and its older versions refuse 1e6."""
    (token,) = tokens
    with suppress(ValueError):
        return int(token.value, 0)
    with suppress(ValueError):
        if float(token.value).is_integer() and (exact := Decimal(token.value)) == int(exact):
            return int(exact)
    raise ValueError("it is not a whole number.")
