"""The commands, and the exit status for whatever goes wrong."""

import atexit
import gc
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout

from cyclopts import App, CycloptsError, Parameter

from kcbayes.cli.streams import NotWritten, Stream
from kcbayes.errors import InputError, not_loaded
from kcbayes.finding import Finding, as_line, fault
from kcbayes.version import __version__

BAD_INPUT, OWN_FAULT, INTERRUPTED, PIPE_CLOSED = 2, 3, 130, 141

app = App(
    name="kcbayes",
    help="Reference values and degrees of equivalence for key comparisons.",
    version=__version__,
    help_format="plaintext",
    result_action="return_value",
    suppress_keyboard_interrupt=False,
    default_parameter=Parameter(negative_iterable=(), negative_none=(), show_default=False),
)
_COMMANDS = {
    "serve": "Open a page in the browser. The data stay on this machine.",
    "template": "Write a starter table that runs as it is.",
    "check": "Show how a file was understood: columns, units, counts, links and notes.",
    "fit": "Compute the reference values and degrees of equivalence.",
    "validate": "Fit, and test the participants, the quoted interval and the calculation.",
    "rehearse": "Show what the quoted intervals really cover, and give widened ones.",
    "advise": "Rehearse every candidate protocol on this design, and recommend one.",
    "bayes": "Show the Bayesian posterior beside the GLS result.",
    "sensitivity": "Show which conclusions survive. With only a file, run the usual studies.",
    "link": "Give a regional comparison's DoE against a primary comparison's reference value.",
    "report": "Write a report to circulate, as a page, for Word or as a workbook.",
    "changes": "Show what differs between two saved drafts, and how far the results moved.",
    "export": "Write a workbook with each measurand's table and graph of equivalence.",
    "scores": "Give the z, z′, ζ and En scores of a proficiency test.",
}
_IN_OWN_MODULES = ("serve", "template", "advise", "report", "changes", "export", "scores")
for name, text in _COMMANDS.items():
    # Cyclopts imports a command that is given by name only when it is used.
    module = name if name in _IN_OWN_MODULES else "commands"
    app.command(f"kcbayes.cli.{module}:{name}", name=name, help=text)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit status."""
    with redirect_stdout(Stream(sys.stdout)), redirect_stderr(Stream(sys.stderr)):
        status = _run(arguments)
        try:
            sys.stdout.flush()
            sys.stderr.flush()
        except NotWritten as error:
            if error.is_closed_pipe:
                return PIPE_CLOSED if status < BAD_INPUT else status
            return _failed(max(status, BAD_INPUT), fault("output-cut-short", cause=str(error)))
    return status


def _run(arguments: Sequence[str] | None) -> int:
    """Run a command line, print any error, and return the status before the output is checked."""
    try:
        with warnings.catch_warnings(), _rare_collections():
            # Each of our own warnings is also a note, and is printed as one.
            warnings.filterwarnings("ignore", module=r"kcbayes\.(cli|evaluation)")
            status = app(arguments, exit_on_error=False, print_error=False)
    except NotWritten:
        return 0
    except InputError as error:
        return _failed(BAD_INPUT, *error.faults, earlier=error.earlier)
    except CycloptsError as error:
        return _failed(BAD_INPUT, fault("bad-command-line", str(error)))
    except MemoryError:
        return _failed(BAD_INPUT, fault("command-out-of-memory"))
    except ImportError as error:
        return _failed(BAD_INPUT, not_loaded(error))
    except KeyboardInterrupt:
        return _failed(INTERRUPTED, fault("command-interrupted"))
    except Exception:
        traceback.print_exc()
        return _failed(OWN_FAULT, fault("command-crashed"))
    return int(status or 0)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Make the garbage collector run seldom.

    Modules and cells are many objects and no garbage. Searching them for some, as they are made
    and again at exit, takes a fifth of a short command.
    """
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _failed(status: int, *faults: Finding, earlier: Sequence[Finding] = ()) -> int:
    """Print the faults, below the notes that came before them, and return the exit status."""
    from kcbayes.evaluation.spelling import as_flag
    from kcbayes.wording.rounding import printable

    error = "Error: " + "\n".join(each.worded(as_flag) for each in faults)
    text = "\n".join([*(as_line(each, as_flag) for each in earlier), error])
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr)
    return status
