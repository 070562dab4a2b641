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
        if solves := drive.get("solves"):
            lines.append(
                f"{drive['controller'].upper()} solved {solves['count']} times, {solves['failed']} of them in vain: "
                f"mean {1000 * solves['mean']:.0f} ms, worst {1000 * solves['max']:.0f} ms"
            )
        if touches := sum(not contact["moving"] for contact in drive["contacts"]):
            lines.append(f"Touched {_counted(touches, 'time')} while standing")
    return lines


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _manoeuvre(figures: Figures) -> str:
    gears = f", {_counted(figures['gear_changes'], 'gear change')}" if "gear_changes" in figures else ""
    return f"{figures['duration']:.1f} s, {figures['length']:.1f} m{gears}"


def _depth(figures: Figures) -> str:
    return f"penetration {figures['penetration']['depth']:.3f} m"


def _clearance(figures: Figures) -> str:
    return "" if figures["clearance"] is None else f", clearance {figures['clearance']:.3f} m"
