"""What the three nodes have in common."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rclpy.action import ActionServer
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from obca_planner.errors import PlanningError
from obca_planner.formats import load_scenario
from obca_planner.ros.diagnostics import Diagnostics
from obca_planner.ros.frames import Frames
from obca_planner.ros.logic.settings import NodeSettings
from obca_planner.ros.parameters import declare_fixed
from obca_planner.scenario import Scenario


class BaseNode(Node):
    """Every callback runs on one thread. Construction raises `PlanningError` for a bad parameter."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.settings: NodeSettings = declare_fixed(self, NodeSettings)
        source = self.settings.scenario
        self.scenario = load_scenario(source) if source else Scenario((0, 0, 0), (0, 0, 0))  # type: ignore[arg-type]
        self.frames = Frames(self, self.settings)
        self.diagnostics = Diagnostics(self)
        self.every_wall(1.0, self.diagnostics.publish)

    def stamp(self) -> int:
        return self.get_clock().now().nanoseconds

    def now(self) -> float:
        return self.stamp() / 1e9

    def every_wall(self, period: float, callback: Callable[[], None]) -> None:
        """A timer that runs on while simulated time is paused."""
        self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Report a bad input, and carry on."""
        try:
            yield
        except PlanningError as error:
            self.diagnostics.refuse(error.code, str(error))

    def halt(self, code: str, message: str) -> None:
        """Bring the car to rest, as far as this node can."""
        self.diagnostics.refuse(code, message)

    def may_exit(self) -> bool:
        """Whether nothing is left to do after `halt`."""
        return True

    def destroy_node(self) -> None:
        # rclpy leaves action servers alive, and with them the middleware. A process that ends so can leave a lock in
        # Fast DDS's shared memory taken, on which other processes then hang.
        for waitable in list(self.waitables):
            if isinstance(waitable, ActionServer):
                waitable.destroy()
        super().destroy_node()

    def last_words(self) -> None:
        """Publish what must be the last message."""
