"""Sections of settings in a file, read and written from their declarations."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

from obca_planner.formats.document import Node
from obca_planner.formats.values import Values
from obca_planner.settings import SettingGroup, declared

Group = TypeVar("Group", bound=SettingGroup)
Reader = Callable[[Values, Node, str], Any]  # the last is what an error calls the node


def read_section(
    values: Values, node: Node, group: type[Group], homes: Mapping[str, str],
    readers: Mapping[str, Reader] | None = None,
) -> Group:
    """`readers` are for the group's fields that are no plain setting. A vehicle's `model` is passed over."""
    settings, readers = declared(group), readers or {}
    keys = [*(["model"] if hasattr(group, "model") else []), *settings, *readers]
    fields = {}
    for key, child in given(values.entries(node, group.section, keys, elsewhere=homes), readers).items():
        name = f"{group.section}.{key}"
        if key in settings:
            fields[key] = values.setting(child, name, settings[key])
        elif key in readers:
            fields[key] = readers[key](values, child, name)
    with values.at(node):
        return group(**fields)


def given(entries: dict[str, Node], may_be_empty: Collection[str]) -> dict[str, Node]:
    """An empty part is an absent one. An empty number is more likely forgotten, so it stays to be refused."""
    return {key: node for key, node in entries.items() if node.value is not None or key not in may_be_empty}


def homes_of(groups: Iterable[type[SettingGroup]]) -> dict[str, str]:
    """Where each of the groups' settings belongs, for the error about one that stands elsewhere."""
    places = defaultdict(list)
    for group in groups:
        for name in declared(group):
            for spelling in (name, f"{group.section}.{name}"):
                places[spelling].append(f"`{group.section}:`")
    return {key: f"under {' or '.join(found)}, as `{key.rpartition('.')[2]}`" for key, found in places.items()}


def section_entries(group: object) -> dict[str, Any]:
    return {name: getattr(group, name) for name in declared(group)}
