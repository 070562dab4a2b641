"""Plan for dynamics of your own: a small airship, which can only push forward, turn and climb.

python examples/own_dynamics.py [airship.csv]
"""

import sys

import casadi as ca

from obca_planner import Box, CustomVehicle, Ellipsoid, FlightScenario, plan

state, inputs = ca.SX.sym("state", 6), ca.SX.sym("inputs", 3)
x, y, z, yaw, speed, climb = ca.vertsplit(state)
push, turn_rate, lift = ca.vertsplit(inputs)
velocity = ca.vertcat(speed * ca.cos(yaw), speed * ca.sin(yaw), climb)
rates = ca.vertcat(velocity, turn_rate, push - 0.2 * speed**2, lift - 0.5 * climb)

airship = CustomVehicle(
    dynamics=ca.Function("airship", [state, inputs], [rates]),
    states=("x", "y", "z", "yaw", "speed", "climb"),
    inputs=("push", "turn_rate", "lift"),
    limits={"speed": (0, 1.5), "push": (-0.4, 0.6), "turn_rate": (-0.5, 0.5), "lift": (-0.3, 0.3)},
    attitude=("yaw",),
    radii=(1.0, 0.4, 0.4),
    max_speed=1.5,
    acceleration=0.3,
    step=0.3,
)
scenario = FlightScenario(
    start=(0, 0, 1.5),
    goal=(14, 0, 2.5, 0.5),
    obstacles=(
        Box(center=(5, -2.5, 2), size=(0.4, 7, 4)),
        Box(center=(5, 4.25, 2), size=(0.4, 3.5, 4)),  # these two leave a door of 1.5 m, for a hull 2 m long
        Ellipsoid(center=(10, 1, 2), radii=(1, 1.5, 3)),
    ),
    bounds=(-2, -6, 0, 16, 6, 4),
    vehicle=airship,
)

if __name__ == "__main__":
    result = plan(scenario)
    print(f"{result.trajectory.duration:.1f} s, {result.trajectory.length:.1f} m, clearance {result.clearance:.3f} m")
    if len(sys.argv) > 1:
        result.trajectory.write_csv(sys.argv[1])
