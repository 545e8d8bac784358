"""Time peers in one run, alternating, as the best of several."""

import time
from dataclasses import dataclass


class MissingPeerError(Exception):
    """A peer is not installed. The message names its package."""


@dataclass
class Row:
    work: str
    beside: str
    figures: str
    ratio: str
    target: str
    met: bool | None

    def __str__(self):
        verdict = {True: "met", False: "missed", None: "–"}[self.met]
        return (
            f"| {self.work} | {self.beside} | {self.figures} | {self.ratio} | "
            f"{self.target} | {verdict} |"
        )


HEADER = (
    "| work | beside | ours; theirs | ratio | target | |\n| --- | --- | --- | --- | --- | --- |"
)


def timer(function, calls=1):
    """Return a function that gives the seconds of one call, averaged over ``calls``."""

    def seconds():
        start = time.perf_counter()
        for _ in range(calls):
            function()
        return (time.perf_counter() - start) / calls

    return seconds


def best(*timers, rounds=5):
    """Each timer returns its own seconds, so that a peer in another process can time itself."""
    times = [[measure() for measure in timers] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def duration(seconds):
    factor, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * factor:.3g} {unit}"


def at_most(work, beside, ours, theirs, limit):
    figures = f"{duration(ours)}; {duration(theirs)}"
    return Row(
        work,
        beside,
        figures,
        f"{ours / theirs:.2f} × the time",
        f"at most {limit} ×",
        ours / theirs <= limit,
    )


def faster(work, beside, ours, theirs, factor):
    figures, speed = f"{duration(ours)}; {duration(theirs)}", theirs / ours
    return Row(
        work,
        beside,
        figures,
        f"{speed:.3g} × as fast",
        f"{factor} ×",
        speed >= factor,
    )
