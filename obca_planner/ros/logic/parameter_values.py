"""Setting groups, seen as one flat set of parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import yaml

from obca_planner.errors import invalid_input
from obca_planner.scenario import SETTING_GROUPS, Scenario
from obca_planner.settings import Setting, SettingGroup, declared

Group = TypeVar("Group", bound=SettingGroup)

# Parameters cannot be nested or empty lists, so these are texts, as Nav2's footprint is.
LISTS = {
    "vehicle.footprint": Setting("", "A polygon around the rear axle that replaces the rectangle: '[[x, y], ...]'"),
    "bounds": Setting("", "A box that the body stays in: '[x_min, y_min, x_max, y_max]'"),
}


class ParameterValues:
    """An immutable instance of each of some setting groups."""

    def __init__(self, groups: Iterable[SettingGroup]) -> None:
        self._groups = {type(group): group for group in groups}
        self._places = {
            _full_name(group, field): (kind, field)
            for kind, group in self._groups.items()
            for field in (*declared(group), "footprint", "bounds")
            if hasattr(group, field)
        }

    def __getitem__(self, kind: type[Group]) -> Group:
        return self._groups[kind]  # type: ignore[return-value]

    def described(self) -> dict[str, tuple[Setting, Any]]:
        """Each parameter's declaration and present value."""
        table = {}
        for name, (kind, field) in self._places.items():
            value = getattr(self._groups[kind], field)
            table[name] = (LISTS[name], _as_text(value)) if name in LISTS else (declared(kind)[field], value)
        return table

    def changed(self, values: Mapping[str, Any]) -> "ParameterValues":
        """With these values, of which unknown names are ignored. Raises `PlanningError`."""
        groups: dict[type, Any] = dict(self._groups)
        for name in values.keys() & self._places:
            kind, field = self._places[name]
            value = _as_list(name, values[name]) if name in LISTS else values[name]
            groups[kind] = replace(groups[kind], **{field: value})
        return ParameterValues(groups.values())

    def scenario(self) -> Scenario:
        return replace(self[Scenario], **{kind.section: self[kind] for kind in SETTING_GROUPS})  # type: ignore[arg-type]


def scenario_groups(scenario: Scenario) -> list[SettingGroup]:
    """Every setting of a scenario, without its start, goal, obstacles and map."""
    blank = Scenario((0, 0, 0), (0, 0, 0), bounds=scenario.bounds, margin=scenario.margin)  # type: ignore[arg-type]
    return [blank, *(getattr(scenario, kind.section) for kind in SETTING_GROUPS)]


def _full_name(group: SettingGroup, field: str) -> str:
    return f"{group.section}.{field}" if group.section else field


def _as_text(value: Any) -> str:
    return "" if value is None else yaml.safe_dump(value, default_flow_style=True, width=1 << 20).strip()


def _as_list(name: str, value: Any) -> Any:
    if not isinstance(value, str):  # a flat array of numbers
        if not isinstance(value, Iterable):
            raise invalid_input(f"{name} is {value!r}. {LISTS[name].meaning}.")
        flat = list(value)
        return flat if name == "bounds" else [flat[index : index + 2] for index in range(0, len(flat), 2)]
    try:
        return yaml.safe_load(value) or None
    except (yaml.YAMLError, RecursionError):
        raise invalid_input(f"{name} is {value!r}, which is not a list. {LISTS[name].meaning}.") from None
