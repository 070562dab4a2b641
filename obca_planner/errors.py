"""The one exception that callers see."""

from typing import Literal

ErrorCode = Literal[
    "invalid_input",
    "start_occupied",
    "goal_occupied",
    "start_outside_map",
    "goal_outside_map",
    "no_path",
    "timeout",
    "cancelled",
]


class PlanningError(Exception):
    """There is no plan. `code` says why to a program, and the message to a person."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(code, message)  # both in `args`, so that it survives pickling
        self.code = code

    def __str__(self) -> str:
        return str(self.args[1])


def invalid_input(message: str) -> PlanningError:
    return PlanningError("invalid_input", message)
