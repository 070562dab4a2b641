"""Vehicle bodies, limits and dynamics."""
