"""Sampled arrival events. Times are whole ticks, so that equal times are exactly equal."""

from dataclasses import dataclass

import numpy as np

from resqueue_cli.model.arrays import Floats, Ints

# Later than any run. Two such times still add up within 64 bits.
NEVER = 2**61


@dataclass(frozen=True)
class Events:
    """The next events, in order. None that follows comes before `until`."""

    times: Ints
    states: Ints | None
    until: int


def ticks(times: Floats) -> Ints:
    """The nearest whole ticks. The argument is overwritten."""
    times += 0.5
    return np.minimum(times, NEVER, out=times).astype(np.int64)


def times_after(origin: int, gaps: Floats) -> Ints:
    """Gaps are rounded before they are added, which keeps constant intervals constant."""
    if gaps.sum() >= NEVER:
        return origin + ticks(np.cumsum(gaps))
    times = ticks(gaps)
    times[0] += origin
    return np.cumsum(times, out=times)
