"""The sentence for each code of a finding.

A sentence is a function in this folder that is marked ``@sentence``. Its name is the code, with
underscores for hyphens, and its parameters are those places and data of the finding that it uses.
"""

import pkgutil
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

Sentence = TypeVar("Sentence", bound=Callable[..., str])

QUESTIONS = {
    "agreement": "Do the participants agree?",
    "interval": "Can the quoted interval be trusted?",
    "calculation": "Is the calculation right?",
    "measurands-agreement": "Do the participants agree?",
    "measurands-interval": "Can the quoted intervals be trusted?",
    "measurands-calculation": "Is the calculation right?",
    "decision-tree": "What does the NIST Decision Tree choose?",
    "recommendation": "Which protocol is recommended?",
    "timing": "When should it be chosen?",
}
"""The headings of the answers that have one."""


def sentence(function: Sentence) -> Sentence:
    """Mark a function as the sentence for the code that is its name."""
    function.__dict__["is_sentence"] = True
    return function


@cache
def sentences() -> dict[str, Callable[..., str]]:
    """Return every sentence of this folder, by its code."""
    found: dict[str, Callable[..., str]] = {}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        for name, function in vars(import_module(f"kcbayes.wording.{module.name}")).items():
            if getattr(function, "is_sentence", False):
                code = name.replace("_", "-")
                if found.setdefault(code, function) is not function:
                    raise RuntimeError(f"The code {code} has two sentences.")
    return found


def sentence_for(code: str, facts: Mapping[str, Any]) -> str:
    """Return the words for a code, from those of the facts that its sentence takes."""
    function = sentences()[code]
    body = function.__code__
    taken = body.co_varnames[: body.co_argcount]
    return function(**{name: facts[name] for name in taken if name in facts})
