"""What the planner's settings mean for a flight, and those that it cannot honour."""

import math

from obca_planner.errors import PlanningError, invalid_input
from obca_planner.flight.scenario import FlightScenario
from obca_planner.options.planner import PlannerSettings

SUBSTEP = 1.5  # usual steps that the integrator takes at once
MAX_SUBSTEPS = 4

_UNUSED = {"obca": (), "ciao": ("formulation", "least_penetration"), "search": ("formulation", "least_penetration")}


def refuse_unhonoured(scenario: FlightScenario) -> None:
    settings, defaults = scenario.planner, PlannerSettings()
    if settings.cost != defaults.cost:
        raise invalid_input("planner.cost: tracking is for planar vehicles. Remove it, or use planner.method: ciao.")
    for name in _UNUSED[settings.method]:
        if getattr(settings, name) != getattr(defaults, name):
            raise invalid_input(f"planner.{name} needs planner.method: obca, not {settings.method}. Change one.")
    if substeps_for(scenario) > MAX_SUBSTEPS:
        longest = MAX_SUBSTEPS * SUBSTEP * scenario.vehicle.usual_step
        raise invalid_input(f"planner.step is {settings.step:g}, but for this vehicle must be at most {longest:.3g} s.")


def substeps_for(scenario: FlightScenario) -> int:
    return max(1, math.ceil(scenario.planner.step / (SUBSTEP * scenario.vehicle.usual_step) - 1e-9))


def step_count(settings: PlannerSettings) -> int:
    """0 where the horizon is free."""
    return max(2, round(settings.horizon / settings.step)) if settings.horizon else 0


def too_short(settings: PlannerSettings, needed: float) -> PlanningError:
    message = f"the flight takes about {needed:.1f} s, but planner.horizon is {settings.horizon:g} s. Raise it."
    return PlanningError("no_path", message)
