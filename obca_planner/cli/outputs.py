"""Refusing an output file before the work is done, not after."""

import os
from pathlib import Path

from obca_planner.errors import invalid_input


def check_outputs(scenario: str, out: str | None, plot: str | None) -> None:
    taken = {os.path.realpath(scenario): "the scenario"}
    for flag, name in (("--out", out), ("--plot", plot)):
        if name is None:
            continue
        if obstacle := _why_not_writable(name):
            raise invalid_input(f"{flag} cannot write '{name}': {obstacle}.")
        if (other := taken.setdefault(os.path.realpath(name), flag)) != flag:
            raise invalid_input(f"{flag} would overwrite {other}, {name}. Choose another name.")
    if plot is not None:
        from obca_planner.plotting import picture_suffix

        picture_suffix(plot)


def _why_not_writable(name: str) -> str:
    try:
        file, folder = Path(name), Path(os.path.realpath(name)).parent
        if file.is_dir() or name.endswith(("/", os.sep)):
            return "it is a folder. Name a file"
        if file.exists() and not os.access(file, os.W_OK):
            return "it is read-only. Name another file"
        if file.exists() and not file.is_file():
            return ""  # a pipe or a device, which is written in place
        if not folder.is_dir():
            return f"there is no folder {folder}. Create it first"
    except OSError as error:
        return error.strerror or str(error)
    return "" if os.access(folder, os.W_OK | os.X_OK) else f"the folder {folder} is read-only. Name another"
