"""Turns a path into a fast, smooth motion: one stage-wise problem, and its solvers."""
