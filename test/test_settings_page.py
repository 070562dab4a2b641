"""docs/settings.md comes from the declarations. Run as a script, this writes it anew."""

import json
import math
from pathlib import Path

from obca_planner.control import FollowerSettings, SimulatorSettings
from obca_planner.scenario import SETTING_GROUPS, Scenario
from obca_planner.settings import declared

PAGE = Path(__file__).resolve().parents[1] / "docs" / "settings.md"
COMMAND = "PYTHONPATH=. python test/test_settings_page.py"
SECTIONS = (
    (
        "Planning",
        "These are keys of a [scenario file](scenarios.md), fields of `Scenario`, and parameters of the nodes.\n"
        "In a file, `vehicle.width` is written `vehicle: {width: 2.0}`.",
        (Scenario, *SETTING_GROUPS),
    ),
    ("Follower", "These are parameters of `path_follower`. See [the follower](follower.md).", (FollowerSettings,)),
    ("Simulator", "These are parameters of `simulator`.", (SimulatorSettings,)),
)


def number(value):
    return str(value) if isinstance(value, int) else f"{value:g}"


def row(name, setting):
    if isinstance(setting.default, bool | str):
        default, allowed = json.dumps(setting.default).strip('"'), ", ".join(setting.choices)
    else:
        default = number(setting.default)
        allowed = f"{number(setting.low)} to {number(setting.high)}" if math.isfinite(setting.high) else ""
    return f"| `{name}` | {default} | {setting.unit} | {allowed} | {setting.meaning} |\n"


def page():
    text = f"<!-- Generated from the declarations by: {COMMAND} -->\n# Settings\n\n"
    text += "The parameters that only the nodes have are in [the ROS interface](ros.md).\n"
    for title, introduction, groups in SECTIONS:
        text += f"\n## {title}\n\n{introduction}\n\n| Name | Default | Unit | Allowed | Meaning |\n{'| --- ' * 5}|\n"
        for group in groups:
            text += "".join(row(f"{group.section}.{name}".lstrip("."), each) for name, each in declared(group).items())
    return text


def test_the_page_is_current():
    assert PAGE.read_text("utf-8") == page(), f"A declaration has changed. Run: {COMMAND}"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
