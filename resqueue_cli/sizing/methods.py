"""From a method's name to its implementation."""

from resqueue_cli.model.system import System
from resqueue_cli.sizing.approach import Approach, Target
from resqueue_cli.sizing.ellipsoid import Ellipsoid


def approach_for(system: System, target: Target) -> Approach:
    return Ellipsoid(system, target)
