"""Starts the planner and the path follower, by default with a simulated vehicle and RViz."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

CONFIG = Path(get_package_share_directory("obca_planner")) / "config"
ARGUMENTS = {
    "scenario": ("", "A bundled scene or a scenario file, for its vehicle and, with sim, its surroundings and start"),
    "sim": ("true", "Start the simulator, by default in the scene 'reverse'"),
    "people": ("0", "Above 0, the scene is a robot in a room with this many walking people"),
    "seed": ("0", "Seed of that room"),
    "controller": ("", "lqr, mpc or ciao; by default the scene's"),
    "go": ("false", "With sim, set off for the scene's goal without waiting for one"),
    "rviz": ("true", "Start RViz"),
    "params_file": (str(CONFIG / "parking.yaml"), "Parameters for the nodes, which override the scenario's settings"),
    "namespace": ("", "The namespace of the nodes and their topics"),
    "use_sim_time": ("false", "Take the time from /clock"),
}


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    sim, go, rviz, use_sim_time = (
        IfCondition(LaunchConfiguration(name)).evaluate(context) for name in ("sim", "go", "rviz", "use_sim_time")
    )
    params_file = Path(given["params_file"]).expanduser()
    if not params_file.is_file():  # launch would only warn, and a real car would drive with another's dimensions
        raise FileNotFoundError(f"params_file is {params_file}, which is not a file.")
    common = {"namespace": given["namespace"] or None, "output": "screen"}
    clock, people = {"use_sim_time": use_sim_time}, int(given["people"])
    chosen = {
        "scenario": given["scenario"] or ("reverse" if sim and not people else ""),
        "crowd.people": people,
        "crowd.seed": int(given["seed"]),
        "controller.method": given["controller"],
        "send_goal": go,
    }
    parameters = [clock | {name: value for name, value in chosen.items() if value}, str(params_file)]
    names = ["planner", "path_follower", *(["simulator"] if sim else [])]
    started = [Node(package="obca_planner", executable=name, parameters=parameters, **common) for name in names]
    if rviz:
        view = ["-d", str(CONFIG / ("crowd.rviz" if people else "parking.rviz"))]
        started.append(Node(package="rviz2", executable="rviz2", arguments=view, parameters=[clock], **common))
    return started


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, (value, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
