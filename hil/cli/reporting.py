"""How every command ends: an exit status, and for an error or a warning a line on stderr."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from hil.errors import RunError
from hil.terminal import say

FAILED, BAD_INPUT = 1, 2


class Program(click.Group):
    """A group whose commands all take `--debug`, and report errors in a line or two without it."""

    def add_command(self, cmd: click.Command, name: str | None = None) -> None:
        cmd.params.append(_debug_option())
        super().add_command(cmd, name)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.params.append(_debug_option())

    def __call__(self, **extra: Any) -> NoReturn:
        with reported(debug="--debug" in sys.argv):
            sys.exit(self.main(**extra, standalone_mode=False) or 0)


@contextmanager
def reported(debug: bool) -> Iterator[None]:
    """Set up a process as every part of the testbed needs it, and turn errors into exits."""
    # At these sizes, BLAS threads cost more than they give. Child processes inherit the setting.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_: say(f"Warning: {message}")
    try:
        yield
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(BAD_INPUT)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        _fail("Interrupted.", FAILED)
    except Exception as error:
        if debug:
            raise
        _fail(*_describe(error))


def _describe(error: Exception) -> tuple[str, int]:
    from drivers.front_end import FrontEndError
    from estimators.arrays import InputError

    if isinstance(error, InputError):
        return str(error), BAD_INPUT
    if isinstance(error, RunError | FrontEndError):
        return str(error), FAILED
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}.", FAILED
    return f"{type(error).__name__}: {error}\nRun again with --debug for the traceback.", FAILED


def _fail(message: str, status: int) -> NoReturn:
    say(f"Error: {message}")
    sys.exit(status)


def _debug_option() -> click.Option:
    return click.Option(["--debug"], is_flag=True, expose_value=False, help="Show tracebacks.")
