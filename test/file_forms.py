"""Ways in which a text file gets saved, and ways to compare what is read from it."""

import dataclasses

import numpy as np
import pytest

from obca_planner import PlanningError

SAVED_FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: (text + "\n# caf\u00e9").encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n \n" + text.replace("\n", "\n\n")).encode(),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").encode(),
    "minus signs": lambda text: text.replace("-6", "\u22126").encode(),
}
each_saved_form = pytest.mark.parametrize("save", SAVED_FORMS.values(), ids=SAVED_FORMS)


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def contents(value):
    """Everything in a scenario or a grid, as plain values that compare exactly."""
    if dataclasses.is_dataclass(value):
        return type(value).__name__, {f.name: contents(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, tuple):
        return [contents(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def refusal(function, *arguments):
    with pytest.raises(PlanningError) as caught:
        function(*arguments)
    assert caught.value.code == "invalid_input"
    return str(caught.value)
