"""What the nodes decide, as plain Python. Messages are read by attribute, so nothing here imports ROS."""
