"""Shapes, grids and the distances between them."""
