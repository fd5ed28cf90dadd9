"""Capacities given beside a model."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from resqueue_cli.model.system import System
from resqueue_cli.problems import InputError, Problem, suggest
from resqueue_cli.spec.forms import Number


def check_capacities(
    capacities: Mapping[str, float], channels: Collection[str], file: str | None = None
) -> None:
    for name, capacity in capacities.items():
        if name not in channels:
            cause = f"there is no channel {name!r}"
            raise InputError(Problem(cause, suggest(name, channels), file, key="--capacity"))
        Number().require(capacity, f"--capacity {name}")


def with_capacities(system: System, capacities: Mapping[str, float] | None) -> System:
    if not capacities:
        return system
    check_capacities(capacities, system.users, system.source)
    channels = (
        replace(channel, capacity=float(capacities[channel.name]))
        if channel.name in capacities
        else channel
        for channel in system.channels
    )
    return replace(system, channels=tuple(channels))
