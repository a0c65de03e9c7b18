"""The command line. Bad input ends in one message and exit status 2."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from circuits.child import ONE_BLAS_THREAD
from ripplebeam.catalogue import analyses, part
from ripplebeam.errors import StudyError, explain
from ripplebeam.jobs.launch import on_all_ranks
from ripplebeam.terminal.console import note, pipe_utf8
from ripplebeam.terminal.interrupts import Interrupted, interruptible
from ripplebeam.terminal.shell_guard import with_shell_guard

BAD_INPUT = 2


@on_all_ranks
def _command(arguments: Sequence[str]) -> int:
    try:
        with interruptible():
            _application()(arguments, prog_name="ripplebeam")
    except SystemExit as end:
        return int(end.code or 0)
    except Interrupted as interruption:
        note(" ".join(["Interrupted.", *getattr(interruption, "__notes__", ())]))
        return interruption.status
    except (ValueError, OSError, MemoryError) as error:
        return _refuse(error)
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    pipe_utf8()
    if arguments is None:
        atexit.register(gc.freeze)  # else Python searches all the libraries for garbage as it ends
        # Windows' shells leave ~ to the program. Left to read sys.argv there, typer would also
        # turn --channel "BPM*" into the names of files.
        arguments = [os.path.expanduser(word) for word in sys.argv[1:]]  # noqa: PTH111 (no paths)
    for name, threads in ONE_BLAS_THREAD.items():  # our matrices are too small for more
        os.environ.setdefault(name, threads)
    try:
        return _command(arguments)
    except StudyError as error:  # MPI could not start
        return _refuse(error)


def _refuse(error: Exception) -> int:
    if (message := explain(error)) is None:
        raise error
    # A line each: a message may end in a command to copy, and so have no full stop.
    note("\n".join([f"Error: {message}", *getattr(error, "__notes__", ())]))
    return BAD_INPUT


def _application() -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    application.callback()(_root)
    for name in analyses():
        application.command(name)(with_shell_guard(part(name, "command", name)))
    return application


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"ripplebeam {version('ripplebeam')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """What a power supply's ripple does to a particle beam, and how much of it you can allow."""
