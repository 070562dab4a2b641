"""Writing a picture in the format that its name asks for."""

import os
from pathlib import Path

from obca_planner.atomic import write_atomically
from obca_planner.errors import invalid_input
from obca_planner.planning.result import PlanResult
from obca_planner.plotting.animation import write_animation
from obca_planner.plotting.sheet import write_still
from obca_planner.scenario import Scenario
from obca_planner.trajectory import PlanarTrajectory

_WRITERS = {".png": write_still, ".gif": write_animation}


def save_picture(
    path: str | os.PathLike[str], scenario: Scenario, result: PlanResult | None, driven: PlanarTrajectory | None = None
) -> None:
    """Write a still (.png) or an animation (.gif). With no result and no driven motion, it shows the query alone."""
    write = _WRITERS[picture_suffix(path)]
    with write_atomically(path) as stream:
        write(stream, scenario, result, driven)


def picture_suffix(path: str | os.PathLike[str]) -> str:
    """The suffix in lower case, or an error if it is not a picture's."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise invalid_input(f"cannot draw {path}: a picture's name must end in {' or '.join(_WRITERS)}.")
    return suffix
