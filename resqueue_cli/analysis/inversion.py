"""The tail P(V > k) of a lattice law, from its transform G.

    P(V > k) = (1 / N) Σ_j G(z_j) / ((z_j − 1) z_j^k),    z_j = e^{θ − 2πij/N}

The tilt θ > 0 brings the levels of interest to the middle of the tilted law, so rounding error is
relative to the tail and not to 1. The period N is long enough, by Chernoff's bound, that nothing
wraps around. At high load few terms matter. They are taken in the order in which the demands
damp them, under a smooth filter, until more of them change nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from resqueue_cli.analysis.demand_lattice import DemandLattice
from resqueue_cli.analysis.transform import Transform
from resqueue_cli.model.arrays import Floats, Ints, Numbers

_MOST_BY_FFT = 1 << 22
_MOST_DIRECT = 1 << 13
_ROUNDING = 1e-14
# Wrap-around stays this far below the probability sought, as a logarithm.
_MARGIN = 14.0


class Unresolved(Exception):
    """No tilt brings the level within reach."""


@dataclass(frozen=True)
class Effort:
    """Seconds are those of `Transform.seconds_per_point`."""

    tolerance: float
    first_terms: int
    all_terms_within: float
    most_seconds: float
    most_steps: int


class Chernoff:
    """P(V > k) ≤ G(e^θ) e^{−θk}, on a ladder of tilts. `width` is at least the law's extent."""

    def __init__(self, transform: Transform, lattice: DemandLattice, width: float) -> None:
        spread = math.sqrt(transform.counts @ lattice.masses @ lattice.nodes**2)
        steepest = min(200 / lattice.nodes[-1], 2000 / spread, 40)
        gentlest = min(0.02 / width, steepest / 64)
        count = min(math.ceil(2 * math.log2(steepest / gentlest)), 72)
        self.tilts = np.geomspace(gentlest, steepest, count)
        self.logs = transform.rough_log(lattice.excess(self.tilts))
        # The last finite tilt is kept back, to bound the wrap-around of the others.
        self._usable = int(np.append(np.isfinite(self.logs), False).argmin()) - 1
        if self._usable < 1:
            raise Unresolved

    def level(self, log_probability: float) -> float:
        """A level that is exceeded with at most this probability."""
        return float(((self.logs - log_probability) / self.tilts)[: self._usable + 1].min())

    def log_bound(self, level: float) -> float:
        return min(float((self.logs - self.tilts * level)[: self._usable + 1].min()), 0.0)

    def contour(self, level: float, lowest: float, log_probability: float) -> tuple[float, int]:
        """A tilt that suits `level`, and a period for tails of this size from `lowest` up."""
        tilts, logs = self.tilts[: self._usable + 1], self.logs[: self._usable + 1]
        sizes = (logs - tilts * level - np.log(-np.expm1(-tilts)))[:-1]
        periods = []
        for i, tilt in enumerate(tilts[:-1]):
            above = logs[i + 1 :] - tilts[i + 1 :] * lowest - log_probability + _MARGIN
            below = (_MARGIN - log_probability) / tilt
            periods.append(max(below, float((above / (tilts[i + 1 :] - tilt)).min()), 8))
        # A little more rounding error is worth a much shorter period.
        best = int((sizes + 3 * np.log(periods)).argmin())
        return float(tilts[best]), 1 << math.ceil(math.log2(periods[best]))


class Tail:
    """The sum for one tilt and period. `settled` tells whether it converged."""

    def __init__(
        self, transform: Transform, lattice: DemandLattice, tilt: float, period: int, effort: Effort
    ) -> None:
        self._transform, self._lattice, self._effort = transform, lattice, effort
        self.tilt, self.period, self.settled = tilt, period, False
        self._log_scale = transform.refine(lattice.excess(np.array([tilt])), effort.most_steps)
        if not math.isfinite(self._log_scale):
            raise Unresolved
        self._spectra: Numbers | None = None
        self._ranks = np.arange(min(period // 2 + 1, _MOST_DIRECT), dtype=float)
        if period * max(len(transform.laws), 2) <= 2 * _MOST_BY_FFT:
            self._spectra = lattice.excess_around(tilt, period)
            self._ranks = _ranks(transform.counts, lattice, self._spectra)
        self._order = np.argsort(self._ranks, kind="stable")
        self._terms: Numbers = np.empty(0, complex)
        self._weighted = self._terms

    def _s(self, indices: Ints) -> Numbers:
        return self.tilt - 2j * math.pi * (indices / self.period)

    def _extend(self, count: int) -> None:
        new = self._order[len(self._terms) : count]
        s = self._s(new)
        u = self._lattice.excess(s) if self._spectra is None else self._spectra[:, new]
        terms = self._transform.scaled(u, self._log_scale) / np.expm1(s)
        if not np.isfinite(terms).all():
            raise Unresolved
        self._terms = np.append(self._terms, terms)

    def _filter(self, share: float) -> None:
        ranks = self._ranks[self._order[: len(self._terms)]]
        self._weighted = self._terms * special.erfc((ranks / ranks[-1] / share - 0.72) * 15) / 2

    def converge(self, probes: Callable[[], Floats], floor: float) -> None:
        """Add terms until the tail at the probes, where it is above `floor`, stays put."""
        effort, cost = self._effort, self._transform.seconds_per_point
        complete = self.period // 2 + 1
        most = min(max(int(effort.most_seconds / cost), effort.first_terms), len(self._order))
        count = most if complete * cost <= effort.all_terms_within else effort.first_terms
        while True:
            self._extend(min(count, most))
            if len(self._terms) == complete:
                self._weighted, self.settled = self._terms, True
                return
            self._filter(1)
            levels = probes()
            values = self.at(levels)
            self._filter(0.7)
            change = np.abs(self.at(levels) - values) - self.noise(levels)
            self._filter(1)
            self.settled = bool((change <= effort.tolerance * np.maximum(values, floor)).all())
            if self.settled or count >= most:
                return
            count = math.ceil(count * 1.6)

    def _scale(self, levels: Floats) -> Floats:
        return np.exp(np.minimum(self._log_scale - self.tilt * levels, 600))

    def noise(self, levels: Floats) -> Floats:
        size = float(np.abs(self._terms).sum()) / self.period
        return _ROUNDING * (1 + abs(self._log_scale)) * size * self._scale(levels)

    def at(self, levels: Floats) -> Floats:
        """P(V > k) for whole k."""
        indices = self._order[: len(self._terms)]
        places = levels % self.period
        if len(indices) * len(levels) > 2 * self.period:
            spectrum = np.zeros(self.period // 2 + 1, complex)
            spectrum[indices] = self._weighted
            sums = np.fft.irfft(spectrum, self.period)[places.astype(np.int64)]
        else:
            twice = np.where((indices == 0) | (indices == self.period // 2), 1, 2)
            turns = np.outer(places / self.period, indices)
            sums = (np.exp(2j * math.pi * turns) @ (twice * self._weighted)).real / self.period
        return np.asarray(sums * self._scale(levels))

    def crossing(self, probability: float, low: float, high: float) -> float:
        """The lowest whole level in the range from which on the tail is at most `probability`."""
        while True:
            levels = np.unique(np.rint(np.linspace(low, high, 33)))
            above = np.flatnonzero(self.at(levels) + self.noise(levels) > probability)
            if not above.size or above[-1] == len(levels) - 1:
                return float(levels[-1] if above.size else levels[0])
            low, high = levels[above[-1]], levels[above[-1] + 1]
            if high - low <= max(1, high * 1e-15):
                return float(high)


def _ranks(counts: Floats, lattice: DemandLattice, spectra: Numbers) -> Floats:
    """Each term's index, or that of a low term damped as little, if that is lower.

    Demands that are mostly multiples of one amount leave terms far out almost undamped.
    """
    indices = np.arange(spectra.shape[1], dtype=float)
    levels = counts @ spectra.real
    total = levels[0] + counts @ lattice.masses.sum(axis=1)
    damped = np.clip((levels[0] - levels) / total, 0, 1 - 1e-15)
    distance = np.sqrt(damped / (1 - damped))
    if distance[1] < 1e-7:
        return indices
    return np.asarray(np.minimum(indices, np.maximum(distance / distance[1], 1e-3)))
