"""A differential-drive robot crosses a room of walking people, with CIAO as its controller."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription

ARGUMENTS = {
    "people": ("6", "How many people walk about"),
    "go": ("true", "Set off for the far side without waiting for a goal"),
}


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, (value, text) in ARGUMENTS.items()
    ]
    parking = PythonLaunchDescriptionSource(str(Path(__file__).with_name("parking.launch.py")))
    passed = [(name, LaunchConfiguration(name)) for name in ARGUMENTS]
    return LaunchDescription([*declared, IncludeLaunchDescription(parking, launch_arguments=passed)])
