"""What Windows and its users do otherwise. Its errors are simulated."""

import builtins
import errno
import io
import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest
from cyclopts import CoercionError

import kcbayes as kc
from kcbayes.evaluation.protocol_file import gathered
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import fault
from kcbayes.limits import physical_memory
from tests.cases import FILES, finding, refused
from tests.cli.calling import call

ONE = FILES / "one.csv"


def test_the_memory_is_known_without_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=123_000_000))
    assert physical_memory() == 123_000_000


def test_a_closed_pipe_is_no_fault_and_costs_no_result(run, monkeypatch, tmp_path):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Closed())
    status, _, err = run("fit", ONE, "--output", tmp_path / "a.nc")
    assert (status, err) == (141, "")
    assert kc.load(tmp_path / "a.nc").attrs["kind"] == "fit"


def test_a_locked_output_is_found_before_the_run(write, monkeypatch):
    target, plain_open = write("old", "a.xlsx"), open

    def locked(path, *arguments, **keywords):
        if path == target:
            raise PermissionError(errno.EACCES, "Permission denied")
        return plain_open(path, *arguments, **keywords)

    monkeypatch.setattr(builtins, "open", locked)
    monkeypatch.setattr("kcbayes.report.writing.in_full", None)
    with refused("output-in-use", path=str(target)):
        call("report", ONE, "--output", target)


@pytest.fixture
def lock(monkeypatch):
    def lock(name):
        plain_replace = os.replace

        def replace(source, target):
            if target.name == name:
                raise PermissionError(errno.EACCES, "Access is denied")
            plain_replace(source, target)

        monkeypatch.setattr(os, "replace", replace)

    return lock


def test_an_output_that_is_locked_later_is_kept_under_another_name(write, lock, tmp_path):
    target, taken = write("old", "a.nc"), write("older", "a-2.nc")
    lock("a.nc")
    with refused("output-kept-aside", kept_as="a-3.nc"):
        call("fit", ONE, "--output", target)
    assert (target.read_text(), taken.read_text()) == ("old", "older")
    assert kc.load(tmp_path / "a-3.nc").attrs["kind"] == "fit"
    assert len(list(tmp_path.iterdir())) == 3


def test_a_locked_key_does_not_cost_the_report(lock, tmp_path):
    lock("a.key.csv")
    with refused("output-kept-aside", kept_as="a.key-2.csv"):
        kc.write_report(kc.read(ONE), tmp_path / "a.xlsx", anonymise=True, draws=200, seed=1)
    assert {path.name for path in tmp_path.iterdir()} == {"a.xlsx", "a.key-2.csv"}


@pytest.mark.slow
def test_umlauts_in_the_c_locale(write, tmp_path):
    table = write("lab,value,u\nSüd,1,1\nB,2,1\nC,4,1\n")
    command = [sys.executable, "-m", "kcbayes", "report", table, "-o", tmp_path / "a.html"]
    flags = ["--draws", "200", "--seed", "1", "--title", "Prüfung", "--exclude", "Süd"]
    done = subprocess.run(
        command + flags, env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0"}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "<h1>Prüfung</h1>" in page
    assert "Süd is excluded" in page


@pytest.mark.parametrize(
    ("command", "flag"),
    [("validate", "--seed"), ("validate", "--workers"), ("validate", "--digits"),
     ("bayes", "--chains"), ("bayes", "--tune")],
)  # fmt: skip
def test_a_whole_number_is_not_rounded(run, command, flag):
    with pytest.raises(CoercionError) as caught:
        call(command, ONE, flag, "1.5")
    assert caught.value.argument.name == flag
    status, _, err = run(command, ONE, flag, "1.5")
    assert status == 2
    assert fault("bad-command-line", str(caught.value)).message in err


@pytest.mark.parametrize(
    ("typed", "seed"), [("1e3", 1000), ("0x10", 16), ("1" * 30, int("1" * 30))]
)
def test_a_seed_keeps_every_digit(run, typed, seed):
    assert f"seed {seed}." in run("validate", ONE, "--draws", 200, "--seed", typed)[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_protocol_in_any_encoding_and_letter_case(run, write, encoding):
    table = write("lab,value,u\nSüd,9,1\nB,2,1\nC,4,2\n")
    protocol = 'Weights = "Equal"\r\nexclude = ["Süd"]\r\ndark = "REML"\r\nmethod = "White"\r\n'
    protocol += 'distribution = { Random = "Rectangular" }\r\n'
    path = write(protocol.encode(encoding), "p.toml")
    status, out, err = run("fit", table, "--config", path, "--csv")
    assert status == 0
    assert float(out.splitlines()[1].split(",")[2]) == pytest.approx(3)
    guessed = [note.worded(as_flag) in err for note in gathered(path, {})[1]]
    assert guessed == ([True] if encoding == "cp1252" else [])
    assert run("rehearse", table, "--config", path, "--draws", 1000, "--seed", 1)[0] == 0


@pytest.mark.parametrize(("key", "flag"), [("", ["--encoding=cp1250"]), ('encoding="cp1250"', [])])
def test_a_code_page_that_is_given_holds_for_the_protocol_too(run, write, key, flag):
    table = write("lab,value,u\nPlzeň,9,1\nB,2,1\nC,4,1\n".encode("cp1250"))
    path = write(f'exclude = ["Plzeň"]\n{key}'.encode("cp1250"), "p.toml")
    out = run("fit", table, "--config", path, "--csv", *flag)[1]
    assert float(out.splitlines()[1].split(",")[2]) == pytest.approx(3)


def test_a_reported_table_that_fails_shows_its_guessed_code_page(run, write):
    reported = write("kind,name,estimate,u\nparticipant,Süd,0,1\n".encode("cp1252"), "r.csv")
    line = "validate", write("lab,value,u\nA,1,1\nB,2,1\n"), "--reported", reported
    with refused("reported-name-unknown", name="Süd") as caught:
        call(*line)
    guess = finding(caught.value, "encoding-guessed")
    status, _, err = run(*line)
    assert status == 2
    assert guess.data["file"] == "r.csv"
    assert guess.worded(as_flag) in err
