"""The follower's view of whether the planner is alive."""

import math

PERIOD = 0.1  # s


class Heartbeat:
    """Each run of the planner beats with a name of its own. Times are of a steady clock."""

    def __init__(self) -> None:
        self._name = ""
        self._heard_at = -math.inf

    def hear(self, name: str, now: float, timeout: float) -> bool:
        """Note a beat. True if another planner has taken the place of a live one, and so knows nothing of its plan."""
        replaced = name != self._name and self.is_alive(now, timeout)
        self._name, self._heard_at = name, now
        return replaced

    def is_alive(self, now: float, timeout: float) -> bool:
        return now - self._heard_at <= timeout
