"""The time limit and the cancel flag of one query."""

import threading
import time

from obca_planner.errors import PlanningError


class Budget:
    def __init__(self, seconds: float, cancel: threading.Event | None = None) -> None:
        self._seconds = seconds
        self._deadline = time.monotonic() + seconds
        self._cancel = cancel

    @property
    def cancelled(self) -> bool:
        return self._cancel is not None and self._cancel.is_set()

    @property
    def spent(self) -> bool:
        return self.cancelled or time.monotonic() >= self._deadline

    def raise_if_cancelled(self) -> None:
        if self.cancelled:
            raise PlanningError("cancelled", "the query was cancelled.")

    def raise_if_spent(self) -> None:
        self.raise_if_cancelled()
        if self.spent:
            raise self.exceeded(f"planner.time_limit, {self._seconds:g} s")

    @staticmethod
    def exceeded(limit: str) -> PlanningError:
        return PlanningError(
            "timeout",
            f"found no way to the goal within {limit}. There may be none: check for a passage that is too tight, "
            "lower margin, or allow more time.",
        )
