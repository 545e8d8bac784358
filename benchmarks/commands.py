"""Time whole commands with empty caches, for the first table of docs/performance.md.

    python benchmarks/commands.py [ROUNDS] [WORD]

A word runs only the rows that have it.
Use an ordinary install, as users do: where Dask is present, xarray imports it in every command.
"""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from peers import EXAMPLES, r_command
from timing import MissingPeerError

KCBAYES = Path(sys.executable).with_name("kcbayes")
K25, LOOPS = EXAMPLES / "ccqm-k25.csv", EXAMPLES / "loops.csv"
CACHES = ("HOME", "XDG_CACHE_HOME", "MPLCONFIGDIR", "NUMBA_CACHE_DIR")


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


class Job(NamedTuple):
    """A row of the table: our arguments, the targets, and JAGS's command for the same model."""

    work: str
    arguments: list
    units: float | None = None
    megabytes: float | None = None
    peer: list | None = None


def watch_workers(pid, ended, sizes):
    """Note the bytes that a process and its workers hold together, until it has ended."""
    while not ended.wait(0.2):
        with suppress(psutil.Error):
            family = [parent := psutil.Process(pid), *parent.children(recursive=True)]
            sizes.append(sum(process.memory_info().rss for process in family))


def run(*command):
    """Run a command in a new home folder. An unconverged posterior ends with status 1."""
    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryFile("w+") as output:
        empty, ended, sizes = os.environ | dict.fromkeys(CACHES, home), threading.Event(), []
        begun = time.perf_counter()
        child = subprocess.Popen(command, stdout=output, stderr=output, env=empty, cwd=home)
        threading.Thread(target=watch_workers, args=(child.pid, ended, sizes)).start()
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - begun
        ended.set()
        output.seek(0)
        if status:
            raise RuntimeError(f"{command} failed: {output.read()[-1000:]}")
        sizes.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
        return Run(seconds, max(sizes) / 1e6, output.read())


def table(folder, name, participant, tau=0.0, **columns):
    """Write a synthetic table whose participants have effects of size τ, and return its path."""
    rng, participant = np.random.default_rng(1), np.asarray(participant)
    u = rng.uniform(0.1, 0.3, len(participant))
    owner = participant + (participant.max() + 1) * columns.get("measurand", 0)
    value = rng.normal(100, u) + rng.normal(0, tau, owner.max() + 1)[owner]
    labels = {"participant": [f"Lab{i}" for i in participant]}
    results = {"value": value, "u_random" if "u_systematic" in columns else "u": u}
    pd.DataFrame(labels | columns | results).round(6).to_csv(path := folder / name, index=False)
    return path


def crossed(folder, name, measurands, participants, artefacts, tau=0.0):
    """Write a table in which everyone has measured every artefact, with a systematic error."""
    measurand, who, what = np.indices((measurands, participants, artefacts)).reshape(3, -1)
    u = np.random.default_rng(2).uniform(0.2, 0.6, (measurands, participants))[measurand, who]
    columns = {"measurand": 380 + measurand} if measurands > 1 else {}
    return table(folder, name, who, tau, artefact=what, u_systematic=u, **columns)


def jags(*arguments):
    try:
        return r_command("jags.R", "rjags", *arguments)
    except MissingPeerError:
        return None


def of_real_tables():
    yield Job("`fit ccqm-k25.csv`, the unit", ["fit", K25])
    model = ["--variances", "uncertain", "--effects"]
    sampled = [*model, "normal", "--seed", "1"]
    yield Job("`bayes ccqm-k25.csv`, normal effects", ["bayes", K25, *sampled], 6, peer=jags(K25))
    for law in ("normal", "laplace", "student-t"):
        work, arguments = f"`bayes ccqm-k25.csv --exact`, {law} effects", [K25, "--exact", *model]
        yield Job(work, ["bayes", *arguments, law], 1.5, peer=jags(K25, law))
    arguments, theirs = ["bayes", LOOPS, "--dof", "10", *sampled], jags(LOOPS, "normal", 10)
    yield Job("`bayes loops.csv --dof 10`, normal effects", arguments, 15, peer=theirs)
    yield Job("`advise ccqm-k25.csv`", ["advise", K25, "--seed", "1"], 7)
    report = ["report", K25, "--estimator", "hierarchical-normal", "--seed", "1"]
    yield Job("`report ccqm-k25.csv`, hierarchical-normal", [*report, "--output", "r.html"], 6)


def of_large_tables(folder):
    def with_dof(count):
        dof = np.random.default_rng(2).integers(3, 60, count)
        return table(folder, f"dof-{count}.csv", range(count), 0.2, dof=dof)

    def fit(path, *options):
        return ["fit", path, *options]

    few, many = with_dof(20), with_dof(200)
    arguments = fit(few, "--estimator", "hierarchical-normal")
    yield Job("`fit`, hierarchical-normal, 20 results with ν", arguments, 3, peer=jags(few))
    exact = ["--exact", "--effects", "laplace", "--variances", "uncertain"]
    work = "`bayes --exact`, laplace effects, {} results with ν"
    yield Job(work.format(200), ["bayes", many, *exact], 10, peer=jags(many, "laplace"))
    yield Job(work.format(400), ["bayes", with_dof(400), *exact], 20)
    yield Job("`fit`, knapp-hartung, 200 results", fit(many, "--estimator", "knapp-hartung"), 2)
    yield Job("`fit`, median, 200 results", fit(many, "--estimator", "median", "--seed", "1"))

    measurand, who = np.indices((200, 12)).reshape(2, -1)
    spectrum = table(folder, "wavelengths.csv", who, 0.2, measurand=380 + measurand)
    arguments = fit(spectrum, "--csv", "--estimator", "hierarchical-laplace")
    yield Job("`fit --csv`, hierarchical-laplace, 200 wavelengths of 12 results", arguments, 30)

    visits = crossed(folder, "visits.csv", 1, 200, 10, 0.4)
    arguments = fit(visits, "--bias", "none", "--instability", "reml")
    yield Job("`fit --bias none --instability reml`, 2,000 rows", arguments, 3)
    arguments = ["bayes", crossed(folder, "five.csv", 1, 200, 5, 0.6), "--effects", "normal"]
    work = "`bayes`, normal effects, 200 participants on 5 artefacts"
    yield Job(work, [*arguments, "--seed", "1"], megabytes=600)

    lamps = crossed(folder, "lamps.csv", 1000, 12, 3)
    yield Job("`fit --csv`, 1,000 measurands of 36 rows", fit(lamps, "--csv"), 4, 500)
    apart = table(folder, "apart.csv", range(600), measurand=np.arange(600) // 3)
    work = "`fit --csv`, 200 measurands, each with 3 participants of its own"
    yield Job(work, fit(apart, "--csv"), 4, 500)
    crowd = table(folder, "crowd.csv", range(3000))
    yield Job("`fit --csv`, 3,000 participants, one artefact", fit(crowd, "--csv"), 4, 1500)


def line(job, repeats, unit):
    """Return a job's row of the table, from the best of its runs and of its peer's."""
    ours, peers = min(pair[0] for pair in repeats), [pair[1] for pair in repeats if pair[1]]
    targets, met, beside = [], True, ""
    if job.units:
        targets, met = [f"{job.units} units"], ours.seconds <= job.units * unit
    if job.megabytes:
        targets, met = [*targets, f"{job.megabytes:,} MB"], met and ours.megabytes < job.megabytes
    if peers:
        theirs = min(peers)
        their_size = float(theirs.output.split()[-2])
        beside = f"{theirs.seconds:.2f} s for {their_size:,.0f} effective draws"
        if "--exact" in job.arguments:
            targets, met = [*targets, "ahead of JAGS"], met and ours.seconds < theirs.seconds
    size = re.search(r"sample size is at least ([\d,]+)", ours.output)
    figures = f"{ours.seconds:.2f} s | {ours.seconds / unit:.1f} | {ours.megabytes:,.0f} MB"
    verdict = f"{', '.join(targets)} | {('met' if met else 'missed') * bool(targets)}"
    return f"| {job.work} | {figures} | {verdict} | {size[1] if size else ''} | {beside} |"


def main(rounds=5, word=""):
    if jags() is None:
        print("JAGS is left out: install r-cran-rjags.\n")
    with tempfile.TemporaryDirectory() as folder:
        unit, *others = *of_real_tables(), *of_large_tables(Path(folder))
        jobs = [unit, *(job for job in others if word in job.work)]
        runs = [
            [(run(KCBAYES, *job.arguments), job.peer and run(*job.peer)) for job in jobs]
            for _ in range(int(rounds))
        ]
    print("| whole command | time | units | memory | target | | effective draws | JAGS |")
    print("| --- " * 8 + "|")
    for job, *repeats in zip(jobs, *runs, strict=True):
        print(line(job, repeats, min(each[0][0].seconds for each in runs)))


if __name__ == "__main__":
    main(*sys.argv[1:])
