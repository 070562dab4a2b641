"""Pictures of a scene and its plan. They need no display, and leave matplotlib's global state alone."""

from obca_planner.plotting.files import picture_suffix, save_picture

__all__ = ["picture_suffix", "save_picture"]
