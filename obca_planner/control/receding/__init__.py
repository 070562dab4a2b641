"""The controllers `mpc` and `ciao`, which optimise a receding horizon. They load the planner's kernels and CasADi."""

from obca_planner.control.receding.receding_controller import RecedingController

__all__ = ["RecedingController"]
