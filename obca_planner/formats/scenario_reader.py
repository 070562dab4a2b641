"""Scenario files, and the scenes that come with the package."""

import os
import re
from importlib import resources
from itertools import islice
from pathlib import Path
from typing import Any

from obca_planner.formats.document import Node, parse_document
from obca_planner.formats.map_reader import load_map
from obca_planner.formats.text import FileError, FilePath, as_path, file_error, located, read_text
from obca_planner.formats.tpcap import read_tpcap
from obca_planner.formats.values import Values
from obca_planner.geometry.grid import OccupancyGrid
from obca_planner.geometry.pose import Pose
from obca_planner.geometry.shapes import Circle, Ellipse, Obstacle, Polygon, Polyline
from obca_planner.limits import MAX_VERTICES
from obca_planner.scenario import SETTING_GROUPS, Scenario
from obca_planner.settings import SettingGroup, declared, suggestion
from obca_planner.vehicles.car import Car, CarState

VERSION = 1
DOCUMENT_SUFFIXES = (".yaml", ".yml", ".json")
TPCAP_SUFFIXES = (".csv", ".tsv")

_SHAPES = ("polygon", "polyline", "circle", "ellipse")
_SECTIONS = {group.section: group for group in SETTING_GROUPS}
_KEYS = ("start", "goal", "obstacles", "map", "bounds", *declared(Scenario), *_SECTIONS, "version")
_MAY_BE_EMPTY = ("obstacles", "map", "bounds", "footprint", *_SECTIONS)
_HOMES = {
    **dict.fromkeys(_KEYS, "at the top level, not indented"),
    **dict.fromkeys(_SHAPES, "in the list under `obstacles:`"),
    "footprint": "under `vehicle:`",
    "image": "in a map's file. If this is one, name it in a scenario with `map:`",
    **{
        spelling: f"under `{section}:`, as `{name}`"
        for section, group in _SECTIONS.items() for name in declared(group) for spelling in (name, f"{section}.{name}")
    },
}
_VERTEX = re.compile(r"[\[,-]\s*\[|- +- |center")  # a list within a list, or the middle of a round obstacle


def load_scenario(path: FilePath) -> Scenario:
    """Read a YAML or JSON scenario, a TPCAP case (.csv), or the bundled scene of that name.

    Raises `PlanningError` with the code `invalid_input`, and a message that names the file, the line and the cause.
    """
    file = as_path(path)
    if file.name == str(path) and not file.suffix and not os.path.isfile(file):  # noqa: PTH113 - never raises
        return load_bundled(file.name)
    text = read_text(file)
    return read_tpcap(file, text) if file.suffix.lower() in TPCAP_SUFFIXES else _read_document(file, text)


def bundled_scenes() -> list[str]:
    files = (resources.files("obca_planner") / "scenes").iterdir()
    return sorted(file.name.removesuffix(".yaml") for file in files if file.name.endswith(".yaml"))


def scenario_files(folder: FilePath) -> list[Path]:
    """The scenario files in a folder, with numbers in their natural order. Maps' files are left out."""
    try:
        files = [
            file for file in as_path(folder).iterdir()
            if file.suffix.lower() in DOCUMENT_SUFFIXES + TPCAP_SUFFIXES and not file.name.startswith(".")
        ]
    except OSError as error:
        raise file_error(folder, f"cannot list the folder: {error.strerror or error}.") from None
    files.sort(key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name))
    return [file for file in files if os.path.isfile(file) and not _is_map(file)]  # noqa: PTH113


def _is_map(file: Path) -> bool:
    try:
        text = read_text(file)
        root = parse_document(file, text).value if "image" in text.lower() else None
    except FileError:
        return False
    return isinstance(root, dict) and "image" in root and "start" not in root


def load_bundled(name: str) -> Scenario:
    file, name, names = Path(name), name.lower(), bundled_scenes()
    if name not in names:
        hint = suggestion(name, names) or f" The scenes are: {', '.join(names)}."
        raise file_error(file, f"there is no such file or bundled scene.{hint}")
    return _read_document(file, (resources.files("obca_planner") / "scenes" / f"{name}.yaml").read_text("utf-8"))


def _read_document(path: Path, text: str) -> Scenario:
    _refuse_too_many_points(path, text)
    values, root = Values(path), parse_document(path, text)
    _check_version(values, root)
    entries = values.entries(root, "the scenario", _KEYS, required=("start", "goal"), elsewhere=_HOMES)
    fields = {key: _field(values, key, node) for key, node in _given(entries).items() if key != "version"}
    with located(path):
        return Scenario(**fields)


def _given(entries: dict[str, Node]) -> dict[str, Node]:
    """An empty part is an absent one. An empty number is more likely forgotten, so it stays to be refused."""
    return {key: node for key, node in entries.items() if node.value is not None or key not in _MAY_BE_EMPTY}


def _refuse_too_many_points(path: Path, text: str) -> None:
    """Parsing so many points would take seconds, and counting their brackets does not."""
    if len(text) > 2 * MAX_VERTICES:
        points = _VERTEX.finditer(re.sub(r"#.*", "", text.lower()))
        if next(islice(points, MAX_VERTICES + 100, None), None):  # the rest leaves room for a footprint
            raise file_error(path, f"it has more vertices than the limit of {MAX_VERTICES:,}. Simplify, or use a map.")


def _check_version(values: Values, root: Node) -> None:
    """Goes first, since a newer file is likely to hold keys that are unknown here."""
    node = root.value.get("version") if isinstance(root.value, dict) else None
    if node is not None and (version := values.number(node, "version")) != VERSION:
        mend = "Upgrade obca_planner to read it." if version > VERSION else f"Write `version: {VERSION}`."
        raise values.error(node, f"the file is of version {version:g}, and this release reads {VERSION}. {mend}")


def _field(values: Values, key: str, node: Node) -> Any:
    match key:
        case "start":
            return values.numbers(node, key, CarState._fields, optional=2)
        case "goal":
            return values.numbers(node, key, Pose._fields)
        case "bounds":
            return values.numbers(node, key, ("x_min", "y_min", "x_max", "y_max"))
        case "map":
            return _map(values, node)
        case "obstacles":
            items = values.items(node, key, "a list, with a dash before each obstacle")
            return [_obstacle(values, item, f"obstacle {index}") for index, item in enumerate(items, 1)]
        case _ if key in _SECTIONS:
            return _group(values, node, _SECTIONS[key])
    return values.setting(node, key, declared(Scenario)[key])


def _map(values: Values, node: Node) -> OccupancyGrid:
    file = values.file(node, "map")
    try:
        return load_map(file)
    except FileError as error:
        raise values.error(node, f"cannot load the map {error}") from None


def _group(values: Values, node: Node, group: type[SettingGroup]) -> SettingGroup:
    settings = declared(group)
    keys = [*settings, "footprint"] if group is Car else list(settings)
    fields = {}
    for key, child in _given(values.entries(node, group.section, keys, elsewhere=_HOMES)).items():
        name = f"{group.section}.{key}"
        fields[key] = values.setting(child, name, settings[key]) if key in settings else values.points(child, name)
    with values.at(node):
        return group(**fields)


def _obstacle(values: Values, node: Node, name: str) -> Obstacle:
    entries = values.entries(node, name, (*_SHAPES, "velocity"), elsewhere=_HOMES)
    velocity = entries.pop("velocity", None)
    if velocity is not None and any(values.numbers(velocity, f"the velocity of {name}", ("x", "y"))):
        raise values.error(velocity, f"{name} has a velocity, but moving obstacles are not supported yet. Remove it.")
    if len(entries) != 1:
        raise values.error(node, f"{name} must be exactly one of: {', '.join(_SHAPES)}. Put a dash before each.")
    ((kind, shape),) = entries.items()
    with values.at(shape, within=name):
        return _shape(values, kind, shape, name)


def _shape(values: Values, kind: str, node: Node, name: str) -> Obstacle:
    if kind in ("polygon", "polyline"):
        points: Any = values.points(node, name)
        return Polygon(points) if kind == "polygon" else Polyline(points)
    keys = ("center", "radius") if kind == "circle" else ("center", "radii", "yaw")
    parts = values.entries(node, name, keys, required=keys[:2])
    x, y = values.numbers(parts["center"], f"the center of {name}", ("x", "y"))
    if kind == "circle":
        return Circle((x, y), values.number(parts["radius"], f"the radius of {name}"))
    along, across = values.numbers(parts["radii"], f"the radii of {name}", ("along", "across"))
    yaw = values.number(parts["yaw"], f"the yaw of {name}") if "yaw" in parts else 0.0
    return Ellipse((x, y), (along, across), yaw)
