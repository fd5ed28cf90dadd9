"""Markovian arrival processes, with MMPP and Poisson as special cases."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from resqueue_cli.model.arrays import Floats
from resqueue_cli.model.arrivals.base import Process
from resqueue_cli.model.chain import Chain


@dataclass(frozen=True, eq=False)
class MarkovianProcess(Process):
    """A MAP: the chain moves by Q = D0 + D1, and the moves in D1 bring an arrival.

    Q is `speed` times the generator of `modulator`, so that scaled copies share its solution.
    """

    modulator: Chain
    d1: Floats
    speed: float = 1.0

    @classmethod
    def of(cls, silent_moves: Floats, d1: Floats) -> Self:
        """From the off-diagonal entries of D0, and D1."""
        return cls(Chain(silent_moves + d1), d1)

    @cached_property
    def rates(self) -> Floats:
        return self.modulator.stationary @ self.d1

    @cached_property
    def excess_covariance(self) -> Floats:
        """Ĉ = H + Hᵀ with H = diag(ℓ) Z D1."""
        h = self.rates[:, None] * (self.modulator.deviation @ self.d1) / self.speed
        return h + h.T

    def faster(self, factor: float) -> Self:
        return replace(self, d1=self.d1 * factor, speed=self.speed * factor)


class ModulatedPoisson(MarkovianProcess):
    """An MMPP: D1 is diagonal, so the rates can grow while the bursts last as long as before."""

    @classmethod
    def poisson(cls, rate: float) -> Self:
        return cls.of(np.zeros((1, 1)), np.array([[rate]]))

    def with_load(self, factor: float) -> Self:
        return replace(self, d1=self.d1 * factor)
