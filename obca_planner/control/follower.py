"""The path follower: takes paths and odometry, and gives a command every control period."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from obca_planner.control import supervision
from obca_planner.control.journey import Journey
from obca_planner.control.pose_filter import PoseFilter
from obca_planner.control.reference import Reference, build_reference, locate
from obca_planner.control.response import Response
from obca_planner.control.settings import CONTROL_PERIOD, FollowerSettings
from obca_planner.control.signals import STANDSTILL, Command, Odometry, clamp, from_twist, move_towards
from obca_planner.control.supervision import Fault
from obca_planner.errors import PlanningError
from obca_planner.vehicles.car import Car

State = Literal["idle", "steering", "driving", "stopping", "arrived", "stopped"]
ROLLING = 5 * STANDSTILL  # m/s; a car that is taken over at less is treated as standing


@dataclass(frozen=True)
class Status:
    """What the follower is doing. `reason` and `message` say why it is stopping or has stopped."""

    state: State = "idle"
    reason: str = ""
    message: str = ""
    distance_to_goal: float = 0.0
    speed: float = 0.0
    lateral_offset: float = 0.0  # positive to the left of the path, looking the way it is driven
    heading_offset: float = 0.0  # the car's heading less the path's
    leg: int = 0
    legs: int = 0

    @property
    def active(self) -> bool:
        return self.state in ("steering", "driving", "stopping")

    @property
    def tracking_error(self) -> float:
        return abs(self.lateral_offset)

    @property
    def heading_error(self) -> float:
        return abs(self.heading_offset)


class Follower:
    """Drives a path one leg at a time, and brakes along it when told to or when a check fails. Not thread-safe."""

    def __init__(self, car: Car, settings: FollowerSettings | None = None) -> None:
        self._car, self._settings = self._next_setup = car, settings or FollowerSettings()
        self._filter = PoseFilter()
        self._response = Response(car, self._settings)
        self._state: State = "idle"
        self._fault: Fault | None = None
        self._path = b""  # the newest path, to know it when it is sent again
        self._waiting: Reference | None = None  # a path that the car has not joined yet
        self._journey: Journey | None = None
        self._last_step: float | None = None  # None until the first step after standing idle
        self._last_moved = 0.0  # when the speed command was last other than zero

    def configure(self, car: Car, settings: FollowerSettings) -> None:
        """Use this vehicle and these settings from the next path on."""
        self._next_setup = car, settings

    def observe(self, odometry: Odometry) -> None:
        """Take in a report. Give every one, also while idle: the pose filter learns their noise."""
        if fault := supervision.check_report(odometry):
            self._halt(fault, blind=True)
            return
        self._filter.update(odometry)
        if self._state == "driving" and self._journey:
            self._response.learn(odometry)

    def follow(self, poses: ArrayLike, times: ArrayLike | None = None) -> None:
        """Take over a path: rows of x, y and perhaps yaw, with the seconds at which the car is there.

        An empty path stops the car. So does a bad one, which also raises `PlanningError`.
        """
        if isinstance(poses, list | tuple | np.ndarray) and not len(poses):
            self.stop("empty_path", "The path is empty.")
            return
        reference = self._checked_reference(poses, times)
        path = _fingerprint(poses, times)
        # A vehicle that did not obey has taught us nothing of use.
        disobeyed = self._fault and self._fault.reason in ("no_progress", "tracking_error")
        if disobeyed or self._next_setup != (self._car, self._settings):
            self._car, self._settings = self._next_setup
            self._response.configure(*self._next_setup)
        elif self._state == "driving" and path == self._path:
            return
        if not self.is_active:
            self._journey = self._last_step = None
        elif self._journey:
            self._journey.end_at_start_of(reference)
        self._state, self._fault, self._waiting, self._path = "driving", None, reference, path

    def stop(self, reason: str, message: str = "") -> None:
        """Brake along the path, and stay at rest until the next one."""
        self._halt(Fault(reason, message), blind=False)

    def step(self, now: float) -> Command:
        """The command for the next control period."""
        if not self.is_active:
            return self._response.sent
        if self._last_step is None:
            self._take_control(now)
        dt = CONTROL_PERIOD if self._last_step is None else clamp(now - self._last_step, 0.0, 2 * CONTROL_PERIOD)
        self._last_step, self._last_moved = now, min(self._last_moved, now)
        self._decide(now, dt)

        sent, car = self._response.sent, self._car
        wanted = Command(0.0, sent.steering)
        if self._journey:
            wanted = self._journey.driver.wanted(dt, braking=self._state != "driving" or self._must_brake_to_join)
        command = Command(
            move_towards(sent.speed, wanted.speed, car.max_acceleration * dt),
            move_towards(sent.steering, wanted.steering, car.max_steering_rate * dt),
        )
        if command.speed or sent.speed:
            self._last_moved = now
        self._response.record(now, command)
        return command

    @property
    def status(self) -> Status:
        journey, estimate = self._journey, self._filter.estimate
        turning = self._state == "driving" and journey and journey.driver.wheel_turn
        ahead = self._waiting.legs if self._waiting else []
        on_path = None if self._waiting else journey
        return Status(
            "steering" if turning else self._state,
            *(self._fault or Fault("", "")),
            distance_to_goal=on_path.distance_to_goal if on_path else sum((leg.length for leg in ahead), 0.0),
            speed=estimate.speed if estimate else 0.0,
            lateral_offset=journey.driver.leg.direction * journey.driver.offset.lateral if journey else 0.0,
            heading_offset=journey.driver.offset.heading if journey else 0.0,
            leg=on_path.leg if on_path else 0,
            legs=len(on_path.reference.legs if on_path else ahead),
        )

    @property
    def is_active(self) -> bool:
        return self._state in ("driving", "stopping")

    @property
    def _must_brake_to_join(self) -> bool:
        return self._waiting is not None and not (self._journey and self._journey.is_handing_over)

    def _checked_reference(self, poses: ArrayLike, times: ArrayLike | None) -> Reference:
        (car, settings), estimate = self._next_setup, self._filter.estimate
        try:
            return build_reference(poses, times, car, settings.max_tracking_error / 2, estimate and estimate.yaw)
        except PlanningError as error:
            self._state = "stopping" if self.is_active else "stopped"
            self._fault, self._waiting = Fault("invalid_path", f"The path was refused: {error}"), None
            raise

    def _halt(self, fault: Fault, blind: bool) -> None:
        """Start braking, `blind` if the odometry can no longer be believed. The first reason stands."""
        if self._state == "driving":
            self._state, self._fault, self._waiting = "stopping", fault, None
        if blind and self._journey:
            self._journey.blind = True

    def _take_control(self, now: float) -> None:
        """Carry on from the speed and steering of a car that is already rolling."""
        report, car = self._filter.estimate, self._car
        self._last_moved = now
        if report and abs(report.speed) > ROLLING and not supervision.check_age(report, now, self._settings):
            speed, steering = from_twist(report.speed, report.yaw_rate, car, 0.0)
            lock = car.max_steering_angle
            self._response.assume(
                Command(clamp(speed, -car.max_reverse_speed, car.max_speed), clamp(steering, -lock, lock))
            )

    def _decide(self, now: float, dt: float) -> None:
        estimate = self._filter.estimate
        if stale := supervision.check_age(estimate, now, self._settings):
            if estimate or now - self._last_moved > self._settings.odometry_timeout:
                self._halt(stale, blind=True)
        elif self._waiting and estimate:
            self._join(self._waiting, estimate, now)
        if self._journey and estimate and (off_path := self._journey.locate(estimate, now)):
            self._halt(off_path, blind=True)

        restless = supervision.check_rest(now - self._last_moved, self._settings)
        if self._state == "stopping" and (restless or self._is_at_rest(now, believe_odometry=not stale)):
            self._state = "stopped"
        elif self._state == "driving" and estimate:
            turning = self._journey and self._journey.driver.wheel_turn
            if restless and not turning and not self._is_at_rest(now):
                self._halt(restless, blind=False)
            elif self._journey and not self._must_brake_to_join:
                self._drive(self._journey, estimate, now, dt)

    def _join(self, reference: Reference, estimate: Odometry, now: float) -> None:
        """Start on the waiting path if the car is on it, and not rolling the wrong way. Until then it brakes."""
        old = self._journey
        if old and old.is_handing_over:
            return
        at_rest, speed = self._is_at_rest(now), self._response.sent.speed
        if not reference.legs:
            if at_rest:
                self._journey = self._waiting = None
                self._conclude(supervision.check_goal(reference, estimate.pose, self._settings))
            return
        pose = self._response.predict(estimate, now + self._response.steering_delay)
        leg, offset = locate(reference.legs, pose, self._car)
        if off_path := supervision.check_tracking(reference.legs[leg], offset, self._settings):
            if at_rest:
                self._halt(off_path, blind=False)
        elif at_rest or reference.legs[leg].direction * speed > 0:
            self._journey = Journey(reference, self._car, self._settings, self._response)
            self._journey.begin(leg, offset.s, estimate, now, wheel_known=old is not None)
            self._waiting = None

    def _drive(self, journey: Journey, estimate: Odometry, now: float, dt: float) -> None:
        if stall := journey.driver.advance(estimate, now, dt):
            self._halt(stall, blind=False)
        elif journey.driver.finished and not self._waiting and self._is_at_rest(now):
            if journey.leg + 1 < len(journey.reference.legs):
                journey.begin(journey.leg + 1, 0.0, estimate, now, wheel_known=True)
            else:
                self._conclude(supervision.check_goal(journey.reference, estimate.pose, self._settings))

    def _conclude(self, miss: Fault | None) -> None:
        self._state, self._fault = "stopped" if miss else "arrived", miss

    def _is_at_rest(self, now: float, believe_odometry: bool = True) -> bool:
        """Whether the last command to move has run its course, and the odometry agrees."""
        report = self._filter.estimate
        if self._response.sent.speed or now - self._last_moved < self._response.speed_delay + CONTROL_PERIOD / 2:
            return False
        return not (believe_odometry and report and abs(report.speed) >= STANDSTILL)


def _fingerprint(poses: ArrayLike, times: ArrayLike | None) -> bytes:
    """The same for a path that is only stamped afresh."""
    stamps = np.zeros(0) if times is None else np.nan_to_num(np.ravel(times), posinf=0.0, neginf=0.0)
    return np.asarray(poses, float).tobytes() + (stamps - stamps[:1]).round(3).tobytes()
