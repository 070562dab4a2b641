"""Ways to keep the body clear of obstacles inside the problem, a file each."""
