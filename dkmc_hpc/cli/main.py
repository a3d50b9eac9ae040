"""The `dkmc` command: dispatch, and the exit codes."""

import os
import sys

from dkmc_hpc.cli import commands
from dkmc_hpc.cli.arguments import parsed
from dkmc_hpc.errors import BAD_INPUT, FAILED, InputError
from dkmc_hpc.parallel.launcher import abort_job, start_single_threaded
from dkmc_hpc.parallel.stop_request import StopRequest


def main(argv: list[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    arguments = parsed(argv)
    arguments.argv = argv
    if "max_walltime" in arguments:
        # Before the slow imports, so that an early signal already finds its handler.
        arguments.stop = StopRequest(arguments.max_walltime)
        arguments.stop.listen()
    start_single_threaded()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        status: int = getattr(commands, arguments.command)(arguments) or 0
        sys.stdout.flush()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        print(f"error: {error.strerror or error}", file=sys.stderr)
        return FAILED
    except ImportError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        if "stop" in arguments:
            abort_job(FAILED)
        return FAILED
    except KeyboardInterrupt:
        return FAILED
    return status
