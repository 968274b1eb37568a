"""The `tonertu` command. Exit status: 0 done, 2 bad input, 1 failed or interrupted."""

import gc
import io
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from ..runtime.environment import end_all_ranks, launched, skip_network_if_alone, wait_for_first_rank
from ..runtime.signals import Interrupted, Terminated
from ..support.errors import TonerTuError
from ..support.wording import command_line
from .parser import build_parser


def command() -> int:
    """`main` for a process that ends with it."""
    # The libraries make so many objects that looking for garbage among them slows a short run.
    gc.set_threshold(200_000)
    skip_network_if_alone()
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    first = launched()[1] == 0
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A batch job's locale may be unable to spell a file's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = build_parser().parse_args(arguments)
        module, function, on_all_ranks = options.handler
        # Only the solvers share their work; for any other command further ranks have nothing to do.
        if on_all_ranks or first:
            with command_line():
                getattr(import_module(f".{module}", __name__), function)(options)
    except (TonerTuError, Interrupted, Terminated) as error:
        # Every rank raises these together.
        if first:
            print(f"Error: {error}", file=sys.stderr, flush=True)
        wait_for_first_rank()
        return getattr(error, "exit_status", 1)
    except BaseException as error:
        if isinstance(error, SystemExit):
            raise
        if isinstance(error, KeyboardInterrupt):
            print("Interrupted.", file=sys.stderr)
        elif isinstance(error, OSError | MemoryError):
            print(f"Error: {str(error) or 'out of memory. Use a larger geometry.size.'}", file=sys.stderr)
        else:
            traceback.print_exc()
        end_all_ranks(1)
        return 1
    return 0
