"""Waiting for the planner's native code."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from obca_planner.interrupts import interrupt_handled_by


@contextmanager
def compiled_planner() -> Iterator[None]:
    """Compile if need be, and say so. Within it Ctrl-C ends the process outright.

    The compiler and the solvers would delay a KeyboardInterrupt, or swallow it.
    """
    with interrupt_handled_by(signal.SIG_DFL):
        from obca_planner.planning import is_compiled, warm_up

        if not is_compiled():
            print("obca: compiling the planner. This happens once, and takes about a minute.", file=sys.stderr)
            warm_up()
        yield
