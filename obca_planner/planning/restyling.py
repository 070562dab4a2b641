"""The fixed step and the tracking cost. Both start from the quickest manoeuvre, which says how many steps it takes."""

import math

import numpy as np

from obca_planner.errors import PlanningError, invalid_input
from obca_planner.optimization.legs import GearedMotion
from obca_planner.optimization.transcription import Scheme
from obca_planner.planning.refinement import Refiner
from obca_planner.planning.task import Checked, Manoeuvre, Task
from obca_planner.vehicles.bicycle import SPEED, Motion

STRETCH = 1.03  # steps of one length cannot change gear or stop accelerating at just the right instant
MOST_STEPS = 5_000
SETTLINGS = 12


def restyled(task: Task, quickest: Manoeuvre) -> Manoeuvre:
    """Where that fails, the quickest stands in, marked as not optimised."""
    settings, needed = task.settings, quickest.checked.trajectory.duration
    if not (settings.step or settings.cost == "tracking") or len(quickest.checked.trajectory) == 1:
        return quickest
    refiner, fixed = Refiner(task, Motion.standing(task.start)), bool(settings.step)
    tracking = task.scene.scenario.tracking if settings.cost == "tracking" else None
    setup = refiner.setup._replace(scheme=Scheme(settings.integrator, fixed, fixed), tracking=tracking)
    guess = _in_even_steps(task, quickest.checked) if fixed else GearedMotion.of(quickest.checked.motion)
    if checked := refiner.settle(guess, setup, SETTLINGS):
        return quickest._replace(checked=checked, optimized=True)
    task.budget.raise_if_cancelled()
    if 0 < settings.horizon < needed:
        raise PlanningError(
            "no_path", f"the manoeuvre takes {needed:.1f} s, but planner.horizon is {settings.horizon:g} s. Raise it."
        )
    return quickest._replace(optimized=False)


def _in_even_steps(task: Task, quickest: Checked) -> GearedMotion:
    rows, step = quickest.trajectory, task.settings.step
    count = max(round(task.settings.horizon / step) or math.ceil(STRETCH * rows.duration / step) + 2, 4)
    if count > MOST_STEPS:
        raise invalid_input(f"the plan has {count:,} steps, and the limit is {MOST_STEPS:,}. Raise planner.step.")
    # Among moving obstacles the timing has to stay, and with the tracking cost the vehicle had better arrive early.
    hurried = task.surroundings.movers or task.settings.cost == "tracking"
    pace = max(rows.duration / (count * step), 1.0 if hurried else 0.0)
    states = np.column_stack([np.interp(pace * step * np.arange(count + 1), rows.t, each) for each in rows.states.T])
    states[1:, SPEED : SPEED + 1 + (task.limits.wheelbase is None)] *= min(pace, 1.0)
    return GearedMotion(Motion.through(states, np.full(count, step)), np.ones(count, np.int64))
