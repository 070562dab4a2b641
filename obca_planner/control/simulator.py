"""A rate-limited kinematic bicycle, with the faults of a real car on request."""

import math
import random
from collections import deque

from obca_planner.control.settings import SimulatorSettings
from obca_planner.control.signals import Command, Odometry, along_arc, clamp, from_twist, move_towards
from obca_planner.geometry.pose import wrap_angle
from obca_planner.geometry.shapes import checked_numbers
from obca_planner.vehicles.car import Car, CarState

MAX_STEP = 0.0125  # s of one integration step
SAME_INSTANT = 1e-9  # s


class SimulatedCar:
    """Moves its speed and steering towards the last command, within the car's limits. `state` is the truth."""

    def __init__(self, car: Car, state: CarState, settings: SimulatorSettings | None = None) -> None:
        self._car = car
        self._settings = settings or SimulatorSettings()
        self._wheelbase = car.wheelbase * (1 + self._settings.wheelbase_error)
        self._random = random.Random(self._settings.seed)
        self.reset(state)

    def reset(self, state: CarState) -> None:
        """Put the car in `state`, and forget every command. Raises `PlanningError` unless the state is finite."""
        self.state = CarState(*checked_numbers("the car's state", state, CarState._fields, optional=2))
        self._clock = self._commanded_at = 0.0
        self._target = self._newest = Command(self.state.speed, self.state.steering)
        self._servo = self.state.steering  # what the wheel lags behind
        self._in_transit: deque[tuple[float, Command]] = deque()

    def command(self, command: Command) -> None:
        """Obey `command` after the delay. One that is not finite brakes the car."""
        if not all(map(math.isfinite, command)):
            command = Command(0.0, self._newest.steering)
        car = self._car
        self._newest = Command(
            clamp(command.speed, -car.max_reverse_speed, car.max_speed),
            clamp(command.steering, -car.max_steering_angle, car.max_steering_angle),
        )
        self._in_transit.append((self._clock + self._settings.delay, self._newest))

    def command_twist(self, linear_x: float, angular_z: float) -> None:
        finite = math.isfinite(linear_x) and math.isfinite(angular_z)
        self.command(from_twist(linear_x if finite else 0.0, angular_z, self._car, self._newest.steering))

    def advance(self, duration: float) -> None:
        """Let `duration` seconds pass."""
        end = self._clock + duration
        while end - self._clock > SAME_INSTANT:
            self._receive()
            until = min(end, self._in_transit[0][0]) if self._in_transit else end
            self._integrate(min(MAX_STEP, until - self._clock))

    def odometry(self, t: float) -> Odometry:
        """What the car reports now, stamped `t`. The pose is noisy; speed and yaw rate are exact."""
        x, y, yaw, speed, steering = self.state
        noise, settings = self._random.gauss, self._settings
        return Odometry(
            t,
            noise(x, settings.position_noise),
            noise(y, settings.position_noise),
            wrap_angle(noise(yaw, settings.heading_noise)),
            speed,
            speed * math.tan(steering) / self._wheelbase,
        )

    def _receive(self) -> None:
        while self._in_transit and self._in_transit[0][0] <= self._clock + SAME_INSTANT:
            self._commanded_at, self._target = self._in_transit.popleft()
        if self._clock - self._commanded_at > self._settings.command_timeout:
            self._target = Command(0.0, self._target.steering)

    def _integrate(self, dt: float) -> None:
        x, y, yaw, speed, steering = self.state
        new_speed = move_towards(speed, self._target.speed, self._car.max_acceleration * dt)
        self._servo = move_towards(self._servo, self._target.steering, self._car.max_steering_rate * dt)
        lag = self._settings.steering_lag
        new_steering = self._servo + (steering - self._servo) * math.exp(-dt / lag) if lag else self._servo
        distance = (speed + new_speed) / 2 * dt
        turn = distance * math.tan((steering + new_steering) / 2) / self._wheelbase
        self.state = CarState(*along_arc(x, y, yaw, distance, turn), new_speed, new_steering)
        self._clock += dt
