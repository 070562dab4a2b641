"""Starts the planner and the path follower as action servers, beside a Nav2 stack that is started apart."""

import os
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

DEFAULTS = str(Path(get_package_share_directory("obca_planner")) / "config" / "nav2.yaml")
STAMPED = os.environ.get("ROS_DISTRO") not in ("humble", "iron", "jazzy")
ARGUMENTS = {
    "planner": ("true", "Start the planner. Without it, the follower needs no heartbeat"),
    "follower": ("true", "Start the path follower"),
    "params_file": (DEFAULTS, "Parameters that are added to those of config/nav2.yaml"),
    "costmap": ("global_costmap/costmap", "The topic of the costmap to plan in"),
    "local_costmap": ("local_costmap/costmap", "The topic of the costmap that mpc and ciao keep clear of"),
    "cmd_vel": ("cmd_vel_nav", "The topic for commands; by default the input of Nav2's velocity smoother"),
    "stamped": (str(STAMPED).lower(), "Commands are TwistStamped, as Nav2's are from Kilted on"),
    "namespace": ("", "The namespace of the Nav2 stack"),
    "use_sim_time": ("false", "Take the time from /clock"),
}
NODES = (("planner", "planner", "costmap"), ("follower", "path_follower", "local_costmap"))


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations

    def flag(name: str) -> bool:
        return IfCondition(LaunchConfiguration(name)).evaluate(context)

    file = Path(given["params_file"]).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"params_file is {file}, which is not a file.")
    chosen = {
        "use_sim_time": flag("use_sim_time"),
        "enable_stamped_cmd_vel": flag("stamped"),
        "heartbeat.required": flag("planner"),
    }
    # As in Nav2's own launch files, a namespace has its own TF.
    remappings = [("cmd_vel", given["cmd_vel"]), ("/tf", "tf"), ("/tf_static", "tf_static")]
    return [
        Node(
            package="obca_planner",
            executable=executable,
            namespace=given["namespace"] or None,
            parameters=[DEFAULTS, chosen, str(file)],
            remappings=[("map", given[costmap]), *remappings],
            output="screen",
        )
        for argument, executable, costmap in NODES
        if flag(argument)
    ]


def generate_launch_description() -> LaunchDescription:
    description = LaunchDescription()
    for name, (value, text) in ARGUMENTS.items():
        description.add_action(DeclareLaunchArgument(name, default_value=value, description=text))
    description.add_action(OpaqueFunction(function=nodes))
    return description
