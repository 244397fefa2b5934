"""The ``highd`` command."""

import atexit
import gc
import sys

_INTERRUPTED = 130  # the exit code after Ctrl-C
_COLLECT_AFTER = 100_000  # allocations


def main() -> None:
    """Run the command line, and end with one line after Ctrl-C."""
    # The libraries' objects live to the end. Searching them for garbage takes most of a second.
    gc.set_threshold(_COLLECT_AFTER)
    atexit.register(gc.freeze)
    try:
        from benchmarks.cli.app import run  # in here, so that Ctrl-C is clean from the start

        run()
    except (KeyboardInterrupt, SystemExit) as stop:
        if isinstance(stop, SystemExit) and stop.code != _INTERRUPTED:
            raise
        print("Stopped. The same command resumes a benchmark or a training.", file=sys.stderr)
        sys.exit(_INTERRUPTED)
