"""The `check` result: are the capacities enough, and with how much room?"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from resqueue_cli.model.arrays import Floats
from resqueue_cli.model.lattice import SLACK
from resqueue_cli.model.method import Method
from resqueue_cli.model.result import Result
from resqueue_cli.model.system import System
from resqueue_cli.problems import InputError, Problem
from resqueue_cli.sizing.approach import Target
from resqueue_cli.sizing.headroom import headroom
from resqueue_cli.sizing.methods import approach_for
from resqueue_cli.spec.capacities import with_capacities


@dataclass(frozen=True)
class ChannelCheck:
    name: str
    unit: str | None
    capacity: float
    required: float
    overflow: float | None
    ok: bool
    line: int | None


@dataclass(frozen=True)
class Check(Result):
    command: ClassVar[str] = "check"
    file: str | None
    ok: bool
    method: Method
    loss: float
    radius: float | None
    radius_given: bool
    headroom: float | None
    channels: tuple[ChannelCheck, ...]


def _all_capacities(system: System) -> Floats:
    missing = [
        Problem(
            "the channel has no capacity, and a gate never passes what it did not check",
            f"Add it under channels, or pass --capacity {channel.name}=V.",
            system.source,
            channel.line,
            f"channels.{channel.name}.capacity",
        )
        for channel in system.channels
        if channel.capacity is None
    ]
    if missing:
        raise InputError(*missing)
    return np.array([channel.capacity for channel in system.channels])


def check(
    system: System,
    *,
    loss: float | None = None,
    method: str | None = None,
    radius: float | None = None,
    capacities: Mapping[str, float] | None = None,
) -> Check:
    """Judge the model's capacities; `capacities` overrides them by channel name."""
    system = with_capacities(system, capacities)
    target = Target.of(system, loss, method, radius)
    held = _all_capacities(system)
    approach = approach_for(system, target)
    need = approach.requirement()
    overflow = approach.overflow(held)
    channels = tuple(
        ChannelCheck(
            name=channel.name,
            unit=channel.unit,
            capacity=float(held[k]),
            required=need.volumes[k],
            overflow=overflow[k],
            ok=bool(held[k] >= need.volumes[k] * (1 - SLACK)),
            line=channel.line,
        )
        for k, channel in enumerate(system.channels)
    )
    return Check(
        model=system.name,
        warnings=system.warnings + need.warnings,
        file=system.source,
        ok=all(channel.ok for channel in channels),
        method=target.method,
        loss=target.loss,
        radius=need.radius,
        radius_given=radius is not None,
        headroom=headroom(lambda load: approach.strain(held, load), approach.resolution),
        channels=channels,
    )
