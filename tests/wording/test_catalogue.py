"""Every code in the source has its sentence, even where no other test provokes the finding."""

import ast
import inspect
import re

from kcbayes.wording.catalogue import sentences
from tests.cases import ROOT

PACKAGE = ROOT / "kcbayes"
MAKERS = {"note", "warning", "fault", "answer", "refusal"}
NUMERICAL = {
    "advice", "bayes", "gls", "linking", "methods", "montecarlo", "problems", "protocol",
    "rehearsal", "results", "sensitivity", "validation",
}  # fmt: skip


def calls():
    """Yield the file, the code, the further arguments and the keywords of each finding."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            name = getattr(getattr(node, "func", None), "id", None)
            if name in MAKERS or name == "require_memory":
                arguments = node.args[name == "require_memory" :]
                if arguments and isinstance(arguments[0], ast.Constant):
                    keywords = {keyword.arg for keyword in node.keywords}
                    yield path.relative_to(PACKAGE), arguments[0].value, arguments[1:], keywords


CALLS = list(calls())


def test_every_code_without_a_text_has_a_sentence_and_the_facts_for_it():
    for path, code, text, keywords in CALLS:
        if not text:
            assert code in sentences(), (path, code)
            parameters = inspect.signature(sentences()[code]).parameters.values()
            needed = {p.name for p in parameters if p.default is p.empty}
            assert None in keywords or needed <= keywords, (path, code)


def test_every_sentence_is_used():
    source = "".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    assert [code for code in sentences() if f'"{code}"' not in source] == []


def test_the_numerical_folders_write_no_sentences():
    assert [(p, code) for p, code, text, _ in CALLS if text and p.parts[0] in NUMERICAL] == []


def test_no_sentence_names_a_flag():
    for path in (PACKAGE / "wording").glob("*.py"):
        assert not re.search(r"(?<![\w-])--[a-z]", path.read_text(encoding="utf-8")), path
