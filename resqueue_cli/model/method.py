"""The sizing methods, kept apart so that the command line can list them without NumPy."""

from enum import StrEnum

# No method resolves a smaller share of time.
SMALLEST_TAIL = 1e-16


class Method(StrEnum):
    ELLIPSOID = "ellipsoid"
    EXACT = "exact"
    BLOCKING = "blocking"
