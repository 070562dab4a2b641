"""The ROS 2 nodes. What they decide is in `logic`, which does not import ROS."""
