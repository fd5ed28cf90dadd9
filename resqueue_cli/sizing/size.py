"""The `size` result: the volume of each channel for a target."""

import math
from dataclasses import dataclass
from typing import ClassVar

from resqueue_cli.analysis import gaussian
from resqueue_cli.model.method import Method
from resqueue_cli.model.result import Result
from resqueue_cli.model.system import System
from resqueue_cli.sizing.approach import Target
from resqueue_cli.sizing.methods import approach_for


@dataclass(frozen=True)
class ChannelSize:
    name: str
    unit: str | None
    mean: float
    std: float
    volume: float
    provision: float
    cost: float | None


@dataclass(frozen=True)
class Sizing(Result):
    command: ClassVar[str] = "size"
    method: Method
    loss: float
    radius: float | None
    radius_given: bool
    cost: float | None
    channels: tuple[ChannelSize, ...]


def size(
    system: System,
    *,
    loss: float | None = None,
    method: str | None = None,
    radius: float | None = None,
) -> Sizing:
    """Size every channel. `loss` and `method` override the model's target."""
    target = Target.of(system, loss, method, radius)
    need = approach_for(system, target).requirement()
    means = gaussian.means(system)
    channels = tuple(
        ChannelSize(
            name=channel.name,
            unit=channel.unit,
            mean=float(means[k]),
            std=math.sqrt(need.variances[k]),
            volume=need.volumes[k],
            provision=need.provisions[k],
            cost=None if channel.cost is None else channel.cost * need.provisions[k],
        )
        for k, channel in enumerate(system.channels)
    )
    costs = [channel.cost for channel in channels if channel.cost is not None]
    return Sizing(
        model=system.name,
        warnings=system.warnings + need.warnings,
        method=target.method,
        loss=target.loss,
        radius=need.radius,
        radius_given=radius is not None,
        cost=sum(costs) if costs else None,
        channels=channels,
    )
