import os
import sys

import pytest

# Before any test starts ROS: its traffic stays on this machine.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("AMENT_PREFIX_PATH", sys.prefix)


@pytest.fixture(scope="session")
def compiled():
    """Compiles the kernels once, so that nodes and commands find them in the cache."""
    from obca_planner.planning import warm_up

    warm_up()
