"""Runs a node with the project's own action types in place of Nav2's."""

import sys
from types import SimpleNamespace

from obca_test_actions.action import Follow, Route

from obca_planner.ros.running import node_class, run

ACTIONS = SimpleNamespace(ComputePathToPose=Route, ComputePathThroughPoses=Route, FollowPath=Follow)

run(lambda: node_class(sys.argv[1])(ACTIONS), sys.argv[1:])
