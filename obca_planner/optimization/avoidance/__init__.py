"""The ways to keep a problem clear of obstacles, a file each, and what they share."""
