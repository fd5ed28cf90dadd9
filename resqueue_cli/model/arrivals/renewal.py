"""Markov renewal processes, with the renewal process as the one-state case."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.random import Generator

from resqueue_cli.model.arrays import Floats, Ints
from resqueue_cli.model.arrivals.base import Process
from resqueue_cli.model.arrivals.events import Events, times_after
from resqueue_cli.model.chain import Chain
from resqueue_cli.model.choice import positions_by_key
from resqueue_cli.model.laws.base import Law
from resqueue_cli.model.residual import residual_sample
from resqueue_cli.model.walk import Walk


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

    @property
    def is_poisson(self) -> bool:
        return len(set(self.intervals)) == 1 and self.intervals[0].is_memoryless

    @property
    def spans(self) -> Floats:
        return np.array([float(law.span) / self.speed for law in self.intervals if law.span])

    def slowest_change(self, negligible: float) -> float:
        steps = self.transitions.longest_wait(self.rates * self._means, negligible)
        return steps / float(self.rates.sum())

    @cached_property
    def _walk(self) -> Walk:
        return Walk(self.transitions.moves)

    def _gaps(self, states: Ints, rng: Generator) -> Floats:
        if len(self.intervals) == 1:
            return self.intervals[0].sample(rng, len(states))
        gaps = np.empty(len(states))
        places = positions_by_key(states, len(self.intervals))
        for law, where in zip(self.intervals, places, strict=True):
            gaps[where] = law.sample(rng, len(where))
        return gaps

    def events(
        self, moves: Generator, clock: Generator, count: int, marked: bool
    ) -> Iterator[Events]:
        time_shares = self.rates * self._means
        state = int(moves.choice(len(time_shares), p=time_shares / time_shares.sum()))
        gap, now = residual_sample(self.intervals[state], clock, 1), 0
        for states in self._walk.after(state, moves, count):
            gaps = self._gaps(states, clock)
            times = times_after(now, np.concatenate([gap, gaps[:-1]]) / self.speed)
            gap, now = gaps[-1:], int(times[-1])
            yield Events(times, states, now)

    def faster(self, factor: float) -> Self:
        return replace(self, speed=self.speed * factor)
