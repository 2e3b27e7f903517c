"""The `plumesonar` command."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

import typer

from imaging.cli import (
    analysis,
    calibration,
    channel_beams,
    finding,
    helping,
    patterns,
    quantities,
    reconstruction,
    recordings,
    recovery,
    simulation,
    surveys,
    sweeping,
    viewing,
)
from imaging.cli.printing import note
from imaging.errors import InputError, PlumesonarWarning
from imaging.version import __version__

_EXAMPLES = {name: text for task in helping.EXAMPLES.values() for name, text in task.items()}
app = typer.Typer(
    cls=helping.ByTask,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 80},
)
for command in (
    simulation.run,
    simulation.init,
    analysis.report,
    finding.find,
    finding.quantify,
    viewing.view,
    calibration.calibrate,
    analysis.segment,
    recovery.estimate,
    recovery.map_,
    recovery.study,
    reconstruction.reconstruct,
    channel_beams.beamform,
    patterns.pattern,
    sweeping.budget,
    sweeping.sweep,
    recordings.import_,
    recordings.export,
    quantities.density,
    quantities.track,
    quantities.listen,
    simulation.devices,
):
    helping.add_command(app, command, _EXAMPLES)
survey = typer.Typer(
    help="Plan a survey, and estimate its total.",
    no_args_is_help=True,
    rich_markup_mode=None,
    epilog=helping.epilog(_EXAMPLES["survey"]),
)
for step in (surveys.plan, surveys.estimate, surveys.simulate):
    helping.add_command(survey, step, helping.SURVEY_EXAMPLES)
app.add_typer(survey, name="survey")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"plumesonar {__version__}")
        raise typer.Exit


@app.callback()
def _plumesonar(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Simulate and analyse multibeam sonar images of submerged oil."""


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def _show_warning(said: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Each once, though a command may read the same file twice."""
    if str(message) not in said:
        said.add(str(message))
        note(f"warning: {message}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 2 for a mistake in the input, 1 for a failure, and 130 after Ctrl-C."""
    if arguments is None:  # the process is ours: spare it sweeps through the imported modules
        gc.set_threshold(50_000, 2)
        atexit.register(gc.freeze)
        # Jobs bring their own threads. Those of BLAS would only spin, from its import on.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the locale
    log = logging.getLogger("plumesonar")
    handler = _NoteHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PlumesonarWarning)
            warnings.showwarning = partial(_show_warning, set())
            app(arguments, prog_name="plumesonar")
    except InputError as error:
        note(f"error: {error}")
        sys.exit(2)
    except (OSError, MemoryError) as error:
        cause = str(error) or "out of memory"
        note(f"error: {cause}. Finished work is kept; once that is mended, run the same command.")
        sys.exit(1)
    finally:
        log.removeHandler(handler)
