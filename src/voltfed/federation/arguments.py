"""The command line that the broker and the federates share, and how such a program ends."""

import argparse
import errno
import hashlib
import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from voltfed.errors import VoltfedError

DISK_FULL_EXIT_CODE = errno.ENOSPC
"""Of a program that could not even write the cause of its failure to its log."""


def parser(description: str | None) -> argparse.ArgumentParser:
    # argparse rather than Typer: a federation starts up to a hundred of these programs.
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--scenario", required=True, help="a scenario file, or a shipped name")
    result.add_argument("--port", required=True, type=int, help="the first of the federation's ports")
    folder_key = hashlib.sha256(os.fsencode(Path.cwd())).hexdigest()[:16]
    result.add_argument("--key", default=folder_key, help="the federation's key (default: from the folder)")
    return result


def as_voltfed_error(error: Exception) -> VoltfedError:
    """Anything unexpected keeps its traceback, in the program's log."""
    if isinstance(error, VoltfedError):
        return error
    with suppress(OSError):
        traceback.print_exception(error)
    return VoltfedError(f"{type(error).__name__}: {error}")


def exit_with(error: VoltfedError) -> NoReturn:
    """Exit at once, from any thread. A normal exit would wait for HELICS, and so for the failed federate."""
    code = error.exit_code
    try:
        sys.stdout.flush()
        print(f"Error: {error}", file=sys.stderr, flush=True)
    except OSError as problem:
        if problem.errno in (errno.ENOSPC, errno.EDQUOT):
            code = DISK_FULL_EXIT_CODE
    finally:
        os._exit(code)


def exit_cleanly() -> NoReturn:
    """Exit with 0, and leave HELICS's connections for the system to close. See federates/closing.py."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)
