"""Finds a way in: a path of arcs for a car that steers in no time."""
