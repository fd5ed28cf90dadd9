"""Markov renewal processes, with the renewal process as the one-state case."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from resqueue_cli.model.arrays import Floats
from resqueue_cli.model.arrivals.base import Process
from resqueue_cli.model.chain import Chain
from resqueue_cli.model.laws.base import Law


@dataclass(frozen=True, eq=False)
class MarkovRenewal(Process):
    """After an arrival into state s comes `intervals[s]`, divided by `speed`."""

    transitions: Chain
    intervals: tuple[Law, ...]
    speed: float = 1.0

    @cached_property
    def _means(self) -> Floats:
        return np.array([law.mean for law in self.intervals])

    @cached_property
    def rates(self) -> Floats:
        visits = self.transitions.stationary
        return self.speed * visits / float(visits @ self._means)

    @cached_property
    def excess_covariance(self) -> Floats:
        """Ĉ = [Yᵀ diag(r) Y + (r·σ²) ℓᵀℓ + X + Xᵀ] / (r·m) − diag(ℓ).

        Here rP = r, Y = I − mℓ, X = Yᵀ diag(r) F Y and F = Σ_{n≥1} (Pⁿ − 1r).
        """
        r, m = self.transitions.stationary, self._means
        ell = r / (r @ m)
        identity = np.eye(len(r))
        y = identity - np.outer(m, ell)
        f = self.transitions.deviation + r - identity
        x = (y.T * r) @ f @ y
        spread = r @ np.array([law.variance for law in self.intervals])
        counts = ((y.T * r) @ y + spread * np.outer(ell, ell) + x + x.T) / (r @ m)
        excess: Floats = self.speed * (counts - np.diag(ell))
        return excess

    def faster(self, factor: float) -> Self:
        return replace(self, speed=self.speed * factor)
