"""plan(): search, warm start, optimise, verify."""

from obca_planner.planning.checks import first_conflict, least_clearance
from obca_planner.planning.result import Penetration, PlanResult
from obca_planner.planning.startup import is_compiled, plan, warm_up

__all__ = ["Penetration", "PlanResult", "first_conflict", "is_compiled", "least_clearance", "plan", "warm_up"]
