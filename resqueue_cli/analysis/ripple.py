"""How far a filtered inversion has to go before it has seen every ripple of a law.

Demands that are nearly constant, or far larger than the rest, leave steps in the law. Their terms
lie beyond a stretch of negligible ones, so a sum can settle before it reaches them. Poisson
arrivals with the same demands have the same steps, and all their terms are cheap, so their law
is the guide.
"""

import math
from collections.abc import Callable

import numpy as np

from resqueue_cli.model.arrays import Floats, Numbers


def terms_to_see(
    transform: Numbers,
    divisors: Numbers,
    apart: Numbers | float,
    levels: Floats,
    kept: Callable[[float], Floats],
    first: int,
    tolerance: float,
) -> int:
    """A count of terms, from `first` on, that gives the guide's tail at these whole levels.

    The arrays are by term, up to half the period. The part `apart` of the transform is summed in
    full anyway, and `kept` gives the filter's weights for a count.
    """
    sizes, scales = np.abs(transform - apart), 1 / np.abs(divisors)
    revived = (sizes - np.minimum.accumulate(sizes)) * (1 - kept(first))
    if revived @ scales <= tolerance * (np.abs(transform) @ scales) / 4:
        return first
    places = (levels % (2 * len(transform) - 2)).astype(np.int64)
    whole = np.abs(np.fft.irfft(transform / divisors))
    allowed = tolerance * np.maximum(whole[places], 1e-9 * whole.max())
    rest, count = (transform - apart) / divisors, first
    while count < len(transform):
        if (np.abs(np.fft.irfft(rest * (1 - kept(count)))[places]) <= allowed).all():
            break
        count = math.ceil(1.6 * count)
    return min(count, len(transform))
