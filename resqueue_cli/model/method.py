"""The sizing methods, kept apart so that the command line can list them without NumPy."""

from enum import StrEnum


class Method(StrEnum):
    ELLIPSOID = "ellipsoid"
    EXACT = "exact"
    BLOCKING = "blocking"
