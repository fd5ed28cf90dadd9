"""The largest factor on the load that still passes."""

import math
from collections.abc import Callable

# The search stays within e^±this, about 1e±30.
_WIDEST = 70.0


def headroom(strain: Callable[[float], float], resolution: float) -> float | None:
    """Where `strain` crosses 0, from the passing side: 0 if nothing passes, None if all does.

    It brackets the crossing in log load, then closes in by regula falsi (Illinois), bisecting
    wherever the strain is infinite.
    """
    near, near_strain, stride = 0.0, strain(1.0), 0.25
    direction = 1 if near_strain <= 0 else -1
    while True:
        far = near + direction * stride
        if abs(far) > _WIDEST:
            return None if direction > 0 else 0.0
        far_strain = strain(math.exp(far))
        if (far_strain <= 0) != (near_strain <= 0):
            break
        near, near_strain, stride = far, far_strain, 2 * stride

    (low, below), (high, above) = sorted([(near, near_strain), (far, far_strain)])
    moved_low: bool | None = None
    while high - low > resolution:
        share = below / (below - above) if math.isfinite(below - above) and below else 0.5
        margin = resolution / 2
        middle = min(max(low + share * (high - low), low + margin), high - margin)
        value = strain(math.exp(middle))
        damping = 0.5 if moved_low == (value <= 0) else 1
        moved_low = value <= 0
        if moved_low:
            low, below, above = middle, value, above * damping
        else:
            high, above, below = middle, value, below * damping
    return math.exp(low)
