"""`obca plan` and `obca drive`."""

import math
import sys
from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from obca_planner.bench.outcome import Figures, failure
from obca_planner.cli.kernels import compiled_planner
from obca_planner.cli.outputs import check_outputs
from obca_planner.errors import PlanningError
from obca_planner.formats import load_scenario
from obca_planner.scenario import Scenario
from obca_planner.trajectory import Trajectory

if TYPE_CHECKING:
    from obca_planner.planning import PlanResult


def run_query(arguments: Namespace) -> Figures:
    changes = {end: pose for end in ("start", "goal") if (pose := getattr(arguments, end)) is not None}
    scenario = replace(load_scenario(arguments.scenario), **changes)
    check_outputs(arguments.scenario, arguments.out, arguments.plot)
    _warn_of_degrees(scenario)
    with compiled_planner():
        figures, result, driven = _solve(scenario, arguments)
    lines = _summary(figures)
    if arguments.out is not None and result is not None:
        (result.trajectory if driven is None else driven).write_csv(arguments.out)
        lines.append(f"Wrote {arguments.out}")
    if arguments.plot is not None:
        from obca_planner.plotting import save_picture

        save_picture(arguments.plot, scenario, result, driven)
        lines.append(f"Wrote {arguments.plot}")
    if lines and not arguments.json:
        print("\n".join(lines), flush=True)
    return figures


def _solve(scenario: Scenario, arguments: Namespace) -> "tuple[Figures, PlanResult | None, Trajectory | None]":
    from obca_planner.bench.figures import drive_figures, plan_figures
    from obca_planner.control import SimulatorSettings, drive
    from obca_planner.planning import plan

    try:
        result = plan(scenario)
    except PlanningError as error:
        return failure(error.code, str(error)), None, None
    if arguments.command == "plan":
        return plan_figures(result), result, None
    driven = drive(scenario, result.trajectory, SimulatorSettings.imperfect() if arguments.imperfect else None)
    return plan_figures(result) | drive_figures(scenario, driven), result, driven.trajectory


def _warn_of_degrees(scenario: Scenario) -> None:
    """Any yaw is valid, but few people count many whole turns."""
    for name, yaw in (("start", scenario.start.yaw), ("goal", scenario.goal.yaw)):
        if 4 * math.pi < abs(yaw) <= 360:
            hint = f"For {yaw:g} degrees, write {math.radians(yaw):.4f}."
            print(f"obca: warning: the {name}'s yaw of {yaw:g} is read as radians. {hint}", file=sys.stderr)


def _summary(figures: Figures) -> list[str]:
    lines = []
    if "optimized" in figures:
        gears = f"{figures['gear_changes']} gear change{'' if figures['gear_changes'] == 1 else 's'}"
        kind = "optimised" if figures["optimized"] else "search path, not optimised"
        lines.append(
            f"Planned in {1000 * figures['timings']['total']:.0f} ms ({kind}): {figures['duration']:.1f} s, "
            f"{figures['length']:.1f} m, {gears}{_clearance(figures)}"
        )
    if drive := figures.get("drive"):
        lines.append(
            f"{'Parked' if figures['success'] else 'Failed'} after {drive['duration']:.1f} s: "
            f"within {drive['tracking_error']:.3f} m of the plan, ending {drive['position_error']:.3f} m and "
            f"{drive['heading_error']:.3f} rad off{_clearance(drive)}"
        )
    return lines


def _clearance(figures: Figures) -> str:
    return "" if figures["clearance"] is None else f", clearance {figures['clearance']:.3f} m"
