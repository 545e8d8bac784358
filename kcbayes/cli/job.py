"""What every command does around its computation: read, resolve options, and give the results."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any

import pandas as pd
import xarray as xr

from kcbayes.cli.flags import OUTPUT, SAMPLING, Output, Protocol, Sampling
from kcbayes.cli.protocol import PATH_KEYS, PROTOCOL_KEYS, as_list, merged_options
from kcbayes.cli.running import dask_executor, progress_bar
from kcbayes.errors import InputError
from kcbayes.files import check_output
from kcbayes.io.reader import Reading, is_weights_file, read_file
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import resolve_seed
from kcbayes.protocol.fitting import fit
from kcbayes.protocol.subset import largest_consistent_subset
from kcbayes.report import csv_json, terminal
from kcbayes.report.method_text import describe_size, describe_weights
from kcbayes.report.table import Table
from kcbayes.results.stacking import stack_measurands
from kcbayes.results.storage import save


class Job:
    """An option comes from its flag, else the protocol file, else the saved result."""

    def __init__(
        self,
        protocol: Protocol,
        output: Output = OUTPUT,
        sampling: Sampling = SAMPLING,
        **flags: Any,
    ) -> None:
        if output.json and output.csv:
            raise InputError("Give --json or --csv, not both.")
        self.options, self._output = merged_options(protocol, asdict(sampling) | flags), output
        if self.options.get("median") and "median" not in flags:
            raise InputError(
                "The protocol asks for the median, which is no linear estimator, so only kcbayes "
                "fit can apply it. Leave it out here to work with the weighted mean."
            )
        self.inputs: list[str] = []
        self.note_inputs(self.options, protocol.config)
        self.comparisons: dict[str, Comparison] = {}
        self.stored: dict[str, Any] = {}

    def note_inputs(self, options: Mapping[str, Any], config: str | None) -> None:
        """Remember the files that some options name, which no output may overwrite."""
        weights = [options["weights"]] if is_weights_file(options.get("weights")) else []
        files = [*(options.get(key) for key in PATH_KEYS), *weights, config]
        self.inputs += [file for file in files if isinstance(file, str)]

    def open(self, file: str, options: Mapping[str, Any] | None = None) -> Reading:
        """Read the command's table, and check the output before any long run."""
        reading = self.read(file, self.options if options is None else options)
        self.comparisons, self.stored = reading.comparisons, reading.stored
        if self._output.output is not None:
            if not self._output.output.lower().endswith(".nc"):
                raise InputError(
                    f"--output: results are saved as .nc, so {self._output.output} cannot hold "
                    "them. Use kcbayes report for .html or .xlsx, or redirect --csv or --json."
                )
            check_output(self._output.output, self.inputs)
        return reading

    def read(self, file: str, given: Mapping[str, Any]) -> Reading:
        self.inputs.append(file)
        options = {key: given[key] for key in PROTOCOL_KEYS if key in given}
        subset, level = options.pop("largest_consistent_subset", False), options.pop("level", None)
        if level is not None and not subset:
            raise InputError(
                "--level is that of --largest-consistent-subset. Give both or neither."
            )
        for key in {"exclude", "drop"} & set(options):
            options[key] = names(options[key])
        reading = read_file(file, **options)
        if subset:
            reading.comparisons = {
                name: largest_consistent_subset(c, 0.05 if level is None else level)
                for name, c in reading.comparisons.items()
            }
        return reading

    def chosen(self, kind: str, *keys: str, measurand: str | None = None) -> dict[str, Any]:
        """Return those of some options that anyone has set, for a result of the given kind."""
        earlier = json.loads(self.stored.get("options", "{}"))
        if "measurands" in self.stored:
            earlier = earlier.get(measurand) or next(iter(earlier.values()))
        if self.stored.get("kind") != kind:
            earlier = {"seed": earlier.get("seed")}
        found = {key: self.options.get(key, earlier.get(key)) for key in keys}
        if "seed" in keys:
            found["seed"] = self.options["seed"] = resolve_seed(found["seed"])
        return {key: value for key, value in found.items() if value is not None}

    @contextmanager
    def running(self) -> Iterator[dict[str, Any]]:
        """Yield the options ``workers``, ``executor`` and ``progress``."""
        with ExitStack() as stack:
            address = self.options.get("scheduler")
            yield {
                "workers": self.options.get("workers"),
                "executor": stack.enter_context(dask_executor(str(address))) if address else None,
                "progress": stack.enter_context(progress_bar()),
            }

    def each(self, compute: Callable[[str, Comparison], Any]) -> dict[str, Any]:
        """Return a result for each measurand. An error names the one that it is about."""
        results = {}
        for name, comparison in self.comparisons.items():
            try:
                results[name] = compute(name, comparison)
            except InputError as error:
                raise (
                    InputError(f"Measurand {name}: {error}") if len(self.comparisons) > 1 else error
                ) from None
        return results

    def give(
        self,
        results: Mapping[str, xr.Dataset],
        shown: Callable[[str], Iterable[Table | str]],
        *,
        saved: Any = None,
        rows: Callable[[str], pd.DataFrame] | None = None,
    ) -> None:
        """Print the notes and the results, and save them.

        ``shown`` gives what people see of a measurand, ``rows`` its CSV if that is not the usual,
        and ``saved`` what goes to the file if that is not the results.
        """
        several = len(results) > 1
        whole = stack_measurands(results) if several else next(iter(results.values()))
        print_notes(whole.attrs["notes"])
        try:
            if self._output.json:
                print(csv_json.as_json(whole))
            elif self._output.csv:
                usual = rows or (
                    lambda name: csv_json.parameter_rows(results[name], fit(self.comparisons[name]))
                )
                frame = pd.concat(
                    usual(name).assign(**{"measurand": name} if several else {}) for name in results
                )
                sys.stdout.write(
                    csv_json.as_csv(list(frame.columns), frame.itertuples(index=False))
                )
            else:
                for name in results:
                    self._show(name, shown(name))
        finally:
            # A closed pipe must not cost the results of a long run.
            if self._output.output is not None:
                save(whole if saved is None else saved, self._output.output)

    def _show(self, name: str, items: Iterable[Table | str]) -> None:
        c = self.comparisons[name]
        terminal.say(f"{c.origin.name}: {describe_size(c)}.\n")
        for item in items:
            if isinstance(item, Table):
                terminal.show([item])
            elif item:
                terminal.say(item + "\n")

    def weights_of(self, name: str) -> str:
        return describe_weights(self.comparisons[name])


def names(value: Any) -> list[str]:
    """Return names that were repeated or joined by commas. A backslash keeps a comma in a name."""
    items = value if isinstance(value, list) else [value]
    guarded = [str(item).replace("\\,", "\0") for item in items]
    return [name.replace("\0", ",") for name in as_list(guarded) if name.strip()]


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        terminal.say(note if note.startswith("Warning: ") else f"Note: {note}", sys.stderr)
