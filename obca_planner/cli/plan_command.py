"""`obca plan` and `obca drive`."""

import math
import sys
from argparse import Namespace
from dataclasses import replace

from obca_planner.bench.outcome import Figures
from obca_planner.cli.kernels import running_kernels
from obca_planner.cli.outputs import check_outputs
from obca_planner.cli.summaries import summary_lines
from obca_planner.formats import load_scenario, require_planar
from obca_planner.scenario import Scenario


def run_query(arguments: Namespace) -> Figures:
    changes = {end: pose for end in ("start", "goal") if (pose := getattr(arguments, end)) is not None}
    scenario = replace(load_scenario(arguments.scenario), **changes)
    check_outputs(arguments.scenario, arguments.out, arguments.plot)
    if drives := arguments.command == "drive":
        require_planar(scenario, "`obca drive`")
    if isinstance(scenario, Scenario):
        _warn_of_degrees(scenario)
    with running_kernels():
        from obca_planner.bench.attempts import Driving, attempt

        driving = Driving(arguments.controller, arguments.imperfect) if drives else None
        figures, _, result, driven = attempt(scenario, driving)
    lines = summary_lines(figures, drives)
    if arguments.out is not None and result is not None:
        (result.trajectory if driven is None else driven).write_csv(arguments.out)
        lines.append(f"Wrote {arguments.out}")
    if arguments.plot is not None:
        from obca_planner.plotting import save_picture

        save_picture(arguments.plot, scenario, result, driven, "" if driven is None else figures.get("error", ""))
        lines.append(f"Wrote {arguments.plot}")
    if lines and not arguments.json:
        print("\n".join(lines), flush=True)
    return figures


def _warn_of_degrees(scenario: Scenario) -> None:
    """Any yaw is valid, but few people count many whole turns."""
    for name, yaw in (("start", scenario.start.yaw), ("goal", scenario.goal.yaw)):
        if 4 * math.pi < abs(yaw) <= 360:
            hint = f"For {yaw:g} degrees, write {math.radians(yaw):.4f}."
            print(f"obca: warning: the {name}'s yaw of {yaw:g} is read as radians. {hint}", file=sys.stderr)
