"""The figures of a plan and its drive, in words."""

from obca_planner.bench.outcome import Figures


def summary_lines(figures: Figures, was_to_drive: bool) -> list[str]:
    if "penetration" in figures:
        return [f"NOT CLEAR{', and so not driven' if was_to_drive else ''}: {_manoeuvre(figures)}, {_depth(figures)}"]
    lines = []
    if "optimized" in figures:
        kind = "optimised" if figures["optimized"] else "search path, not optimised"
        took = f"{1000 * figures['timings']['total']:.0f} ms"
        lines.append(f"Planned in {took} ({kind}): {_manoeuvre(figures)}{_clearance(figures)}")
    if drive := figures.get("drive"):
        lines.append(
            f"{'Parked' if figures['success'] else 'Failed'} after {drive['duration']:.1f} s: "
            f"within {drive['tracking_error']:.3f} m of the plan, ending {drive['position_error']:.3f} m and "
            f"{drive['heading_error']:.3f} rad off{_clearance(drive)}"
        )
    return lines


def _manoeuvre(figures: Figures) -> str:
    changes = figures.get("gear_changes")
    gears = "" if changes is None else f", {changes} gear change{'' if changes == 1 else 's'}"
    return f"{figures['duration']:.1f} s, {figures['length']:.1f} m{gears}"


def _depth(figures: Figures) -> str:
    return f"penetration {figures['penetration']['depth']:.3f} m"


def _clearance(figures: Figures) -> str:
    return "" if figures["clearance"] is None else f", clearance {figures['clearance']:.3f} m"
