"""A thread for slow jobs, whose outcomes come back on the thread that owns the node."""

import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from obca_planner.errors import PlanningError
from obca_planner.ros.logic.errors import NodeError


@dataclass
class _Job:
    work: Callable[[threading.Event], Any]
    done: Callable[[Any], None]
    allowance: float
    cancelled: threading.Event = field(default_factory=threading.Event)
    finished: bool = False
    outcome: Any = None


class Worker:
    """Runs one job at a time. A new job cancels the one before it, whose outcome is never delivered.

    `wake` is called on the worker's thread when there is something to `deliver`.
    """

    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._job: _Job | None = None
        self._submitted = threading.Event()
        self._due = float("inf")
        threading.Thread(target=self._serve, daemon=True).start()

    @property
    def busy(self) -> bool:
        return self._job is not None

    @property
    def overdue(self) -> bool:
        """Whether a job, cancelled or not, has run for longer than its allowance."""
        return time.monotonic() > self._due

    def submit(self, work: Callable[[threading.Event], Any], done: Callable[[Any], None], allowance: float) -> None:
        """`done` gets what `work` returns, or the `PlanningError` that it raises."""
        self.cancel()
        self._job = _Job(work, done, allowance)
        self._submitted.set()

    def cancel(self) -> None:
        job, self._job = self._job, None
        if job:
            job.cancelled.set()

    def deliver(self) -> None:
        job = self._job
        if job and job.finished:
            self._job = None
            job.done(job.outcome)

    def _serve(self) -> None:
        while self._submitted.wait():
            self._submitted.clear()
            job = self._job
            if job and not job.finished:
                self._due = time.monotonic() + job.allowance
                job.outcome = _outcome(job)
                job.finished, self._due = True, float("inf")
                self._wake()


def _outcome(job: _Job) -> Any:
    try:
        return job.work(job.cancelled)
    except PlanningError as error:
        return error.with_traceback(None)
    except Exception as error:
        traceback.print_exc()
        return NodeError("internal_error", f"{error!r}. This is a bug: please report it with the saved query.")
