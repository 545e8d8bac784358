"""Helpers that are called at once, so that no test depends on the clock."""

from kcbayes.cli import running
from kcbayes.results import workers


class Eager(workers.Workers):
    """Sends the measurands to an executor, however quick they are."""

    def __init__(self, executor, works_too=False):
        super().__init__(None, executor)
        self.works_too = works_too

    def would_gain(self, count, seconds, cpu_seconds):
        return True


def in_other_processes(monkeypatch):
    """Make commands with several workers send every measurand away. Return the list of those."""
    sent, note = [], workers.Loop._note

    def noting(loop, batch, results):
        if loop._helpers:
            sent.extend(loop._turns[i].name for i in batch)
        note(loop, batch, results)

    monkeypatch.setattr(running._Processes, "would_gain", lambda self, *_: self.threads > 1)
    monkeypatch.setattr(running._Processes, "works_too", False)
    monkeypatch.setattr(workers.Loop, "_note", noting)
    return sent
