"""A channel's true law from three cumulants, as a shifted gamma: a guess in microseconds.

Bursts enter through the resolvent (μ − Q)⁻¹, with 1/μ the time for which the channel remembers an
arrival. That is exact for the variance under exponential service. The skew errs on the high side.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import special

from resqueue_cli.analysis import gaussian
from resqueue_cli.model.arrays import Floats
from resqueue_cli.model.chain import Chain
from resqueue_cli.model.lattice import common_span
from resqueue_cli.model.laws.base import Law
from resqueue_cli.model.system import RequestClass, Stream, System

_LADDER = np.append(0, 2.0 ** np.arange(-3, 14.1, 0.25))


@lru_cache(maxsize=4096)
def _third_moment(law: Law) -> float:
    """Leaving out a far tail, in which it may be infinite."""
    if not law.variance:
        return law.mean**3
    nodes = _LADDER * (law.second_moment / law.mean)
    tails = -np.diff(law.stop_loss(nodes)) / np.diff(nodes)
    return float((tails * (tails > 1e-7)) @ np.diff(nodes**3)) or law.second_moment**2 / law.mean


@dataclass(frozen=True)
class _Demands:
    """What does not change with the load: by state, the sums of share × service × demandⁿ."""

    powers: Floats
    sizes: Floats
    span: float

    @classmethod
    @lru_cache(maxsize=4096)
    def of(cls, classes: tuple[RequestClass, ...], channel: str) -> Self:
        laws = [c.demands[channel] for c in classes]
        moments = np.array([(law.mean, law.second_moment, _third_moment(law)) for law in laws]).T
        shares = np.array([c.shares for c in classes])
        powers = (moments * [c.service.mean for c in classes]) @ shares
        return cls(powers, moments[0] @ shares, float(common_span(x.span for x in laws) or 0))


@lru_cache(maxsize=64)
def _resolvent(chain: Chain, rate: float) -> Floats:
    """μ (μ − Q)⁻¹ on vectors of mean 0. The added term only keeps the matrix regular."""
    anchor = np.abs(chain.generator).max() * chain.stationary
    matrix = rate * np.eye(len(anchor)) - chain.generator + anchor
    return np.asarray(rate * np.linalg.pinv(matrix), dtype=float)


def _bursts(stream: Stream, work: Floats, memory: float) -> tuple[float, float]:
    """The variance and third cumulant of the volume expected, given the path of the states."""
    form = stream.process.markov_form(rough=True)
    law, work = form.chain.stationary, stream.batch.mean * work[form.states]
    ahead, behind = form.d1 @ work, (law @ form.d1) * work
    mean = float(behind.sum())
    rate = float(f"{1 / memory / form.speed:.2g}")
    excess = _resolvent(form.chain, rate) @ (ahead - mean)
    parts = (behind - mean * law) * excess
    return float(parts.sum()), 2 * float(parts @ excess)


@dataclass(frozen=True)
class Sketch:
    """`plain` if bursts and batches matter so little that the guess is good."""

    mean: float
    std: float
    skew: float
    span: float
    plain: bool

    @classmethod
    def of(cls, system: System, channel: str) -> Self:
        mean = variance = third = doubt = doubtful_third = 0.0
        spans = set()
        for stream, classes in system.by_stream(system.users[channel]):
            demands = _Demands.of(classes, channel)
            first, second, cubes = (demands.powers @ stream.rates).tolist()
            spans.add(demands.span)
            mean, variance, third = mean + first, variance + second, third + cubes
            if not first:
                continue
            together = extra = 0.0
            if stream.has_batches:
                together = gaussian.pair_variance(classes, channel, stream.batch_excess)
                size = _third_moment(stream.batch) / stream.batch.second_moment - 1
                extra = together * size * float(demands.sizes.max())
            limit = gaussian.pair_variance(classes, channel, stream.excess_covariance) - together
            bursts = limit
            if limit > 1e-9 * second:
                overlap = gaussian.pair_variance(
                    classes, channel, np.outer(stream.rates, stream.rates)
                )
                bursts, lopsided = _bursts(stream, demands.powers[0], first * first / (2 * overlap))
                extra += max(lopsided, 0)
            variance += together + bursts
            third += extra + 2.5 * (together + bursts) * second / first
            doubt, doubtful_third = doubt + abs(limit - bursts), doubtful_third + extra
        std = math.sqrt(max(variance, 0))
        if not std:
            return cls(mean, 0, 0, 0, False)
        plain = doubt < 0.05 * variance and doubtful_third / variance < 0.1 * std
        skew = max(third / variance / std, 1e-4)
        return cls(mean, std, skew, min(spans), plain and skew < 0.8)

    def tail(self, level: float) -> float:
        if not self.std:
            return float(level < self.mean * (1 - 1e-12))
        if self.span:
            level += self.span / 2 - level % self.span
        shape = 4 / self.skew**2
        x = shape + (level - self.mean) / self.std * math.sqrt(shape)
        return float(special.gammaincc(shape, max(x, 0)))

    def quantile(self, probability: float) -> float:
        if not self.std:
            return self.mean
        shape = 4 / self.skew**2
        score = (float(special.gammainccinv(shape, probability)) - shape) / math.sqrt(shape)
        return max(self.mean + score * self.std, 0)
