"""Refused shares under Poisson arrivals, whatever the service laws.

The finite system's law is the unlimited law cut off at the capacities, so class i loses

    P(V ≤ C, V + v_i ≰ C) / P(V ≤ C)

The numerator is summed by the first channel that lacks room, so nothing is subtracted.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from resqueue_cli.analysis.demand_lattice import DemandLattice, Spacing, typical_demand
from resqueue_cli.analysis.exact_law import ChannelLaw
from resqueue_cli.analysis.joint_weights import Traffic, Weights
from resqueue_cli.analysis.kaufman_roberts import weights_up_to
from resqueue_cli.model.arrays import Floats
from resqueue_cli.model.laws.base import Law
from resqueue_cli.model.laws.discrete import Discrete
from resqueue_cli.model.method import SMALLEST_TAIL
from resqueue_cli.model.system import System

_NOTHING = Discrete.constant(0.0)
_MOST_COUPLED = 8
_MOST_BY_RECURSION = 30_000
_MOST_CELLS, _MOST_CLASS_CELLS = 9_000_000, 100_000_000
# Lattice steps in a typical demand and in the ceiling, from fine to barely good enough.
_FINENESS = ((48, 6000), (24, 3000), (12, 1000), (6, 400))
FFT_FLOOR = 1e-15


class DoesNotFit(Exception):
    """The joint law has too many points."""


@dataclass(frozen=True)
class _Table:
    """The weights and their running sums. They serve the limits from `low` to `high`."""

    weights: Weights
    low: Floats
    high: Floats

    @cached_property
    def sums(self) -> Floats:
        return reduce(np.cumsum, range(len(self.low)), self.weights.values)

    def serves(self, limits: Floats) -> bool:
        return bool(((self.low <= limits) & (limits <= self.high)).all())


class ProductForm:
    """For one part with Poisson arrivals. At `ceilings`, every class loses less than `loss`."""

    def __init__(self, part: System, loss: float) -> None:
        self._counts = np.array([part.in_service(request) for request in part.classes])
        self._laws = [[c.demands.get(name, _NOTHING) for c in part.classes] for name in part.users]
        width = len(self._laws)
        if width > _MOST_COUPLED:
            raise DoesNotFit
        rare = loss / (4 if width == 1 else 100 * width)
        levels = [
            1.02 * ChannelLaw(part, name, rough=True).quantile(max(rare, SMALLEST_TAIL))
            + max(law.reach(rare) for law in laws)
            for name, laws in zip(part.users, self._laws, strict=True)
        ]
        beyond = 0 if rare > SMALLEST_TAIL else math.log(rare) / math.log(SMALLEST_TAIL)
        self.ceilings = np.array(levels) * (1 + beyond)
        most_class_cells = _MOST_CLASS_CELLS // (1 if width > 1 else 5)
        for per_demand, per_level in _FINENESS:
            lattices = [self._lattice(k, per_demand, per_level) for k in range(width)]
            self._traffic = Traffic(self._counts, lattices)
            origins, lengths = self._traffic.window(np.zeros(width))
            self._by_recursion = width == 1 and origins[0] + lengths[0] <= _MOST_BY_RECURSION
            cells = math.prod(lengths)
            most = _MOST_CELLS if per_demand < 24 else _MOST_CELLS // 4
            if cells <= most and cells * len(self._counts) <= most_class_cells:
                break
        else:
            raise DoesNotFit
        self._table: _Table | None = None

    @property
    def floor(self) -> float:
        """Losses below this are lost in rounding error."""
        return 1e-250 if self._by_recursion else FFT_FLOOR

    def _lattice(self, k: int, per_demand: int, per_level: int) -> DemandLattice:
        laws, ceiling = self._laws[k], float(self.ceilings[k]) or 1.0
        cap = min(1.5 * ceiling, max(law.reach(1e-25) for law in laws)) or 1.0
        using = self._counts * [law.mean > 0 for law in laws]
        typical = typical_demand(laws, using, cap) if using.any() else ceiling
        wanted = max(min(typical / per_demand, ceiling / per_level), 1e-12 * ceiling)
        finest = wanted / 64 if per_demand == _FINENESS[0][0] else wanted
        return DemandLattice(laws, Spacing.of(laws, finest, wanted), cap, 2048)

    def _table_by_recursion(self, limit: float) -> _Table:
        lattice = self._traffic.lattices[0]
        last = int(min(1.2 * limit + 64, max(limit, _MOST_BY_RECURSION)))
        loads = np.maximum(self._counts @ lattice.masses, 0)
        values = weights_up_to(last, lattice.nodes, loads)
        if values[: int(limit) + 1].sum() < 1e-30:
            values = weights_up_to(int(limit), lattice.nodes, loads)
        lowest = min(float(np.searchsorted(np.cumsum(values), 1e-30)), limit)
        return _Table(Weights((0,), values), np.array([lowest]), np.array([len(values) - 1.0]))

    def _table_by_fft(self, limits: Floats) -> _Table:
        tilts = self._traffic.tilts_toward(limits)
        weights = self._traffic.weights(tilts, limits)
        margins = np.minimum(np.array(weights.values.shape) / 18, limits / 8)
        means = np.array([self._counts @ x.masses @ x.nodes for x in self._traffic.lattices])
        low = np.minimum(limits, np.where(tilts < 0, limits, means) - margins)
        return _Table(weights, low, np.where(tilts < 0, limits + margins, np.inf))

    def _table_for(self, points: Floats) -> _Table:
        limits = np.minimum(points, 2 * _MOST_BY_RECURSION if self._by_recursion else 1e18)
        if self._table and self._table.serves(limits):
            return self._table
        if self._by_recursion:
            return self._table_by_recursion(float(limits[0]))
        return self._table_by_fft(limits)

    def losses(self, capacities: Floats) -> Floats:
        """The refused share of each class."""
        spacings = [lattice.spacing for lattice in self._traffic.lattices]
        pairs = zip(spacings, capacities.tolist(), strict=True)
        points = [max(spacing.points_within(capacity), 0) for spacing, capacity in pairs]
        self._table = self._table_for(np.array(points, float))
        weights, sums = self._table.weights, self._table.sums
        counts = [
            min(point - origin + 1, length)
            for point, origin, length in zip(points, weights.origin, sums.shape, strict=True)
        ]
        inside = weights.values[tuple(slice(count) for count in counts)]
        losses = np.zeros(len(self._counts))
        for i in range(len(losses)):
            lacking = [
                _lacking(laws[i], spacing, float(point - origin), count)
                for laws, spacing, point, origin, count in zip(
                    self._laws, spacings, points, weights.origin, counts, strict=True
                )
            ]
            losses[i] = _refused_weight(inside, lacking)
        demanding = np.array([[law.mean > 0 for law in laws] for laws in self._laws]).any(axis=0)
        losses /= sums[tuple(count - 1 for count in counts)]
        return np.clip(losses, self.floor * demanding, 1, out=losses)


def _refused_weight(weights: Floats, lacking: list[Floats]) -> float:
    """Summed over the channel that is the first to lack room."""
    total = 0.0
    for k, short in enumerate(lacking):
        if len(short):
            edge = np.moveaxis(weights, k, -1)[..., -len(short) :] @ short
            edge = edge.sum(axis=tuple(range(k, edge.ndim)))
            for earlier in reversed(lacking[:k]):
                edge = edge.sum(axis=-1) - edge[..., edge.shape[-1] - len(earlier) :] @ earlier
            total += float(edge)
    return total


def _lacking(law: Law, spacing: Spacing, room: float, count: int) -> Floats:
    """P(no fit) at the last of `count` levels, as far as it is not 0. The first leaves `room`."""
    least = room - count + 1
    most = min(room, law.top / spacing.step)
    if most < least or not law.mean:
        return np.empty(0)
    if least > 1e15:
        return np.full(count, float(law.survival(np.array(least * spacing.step))))
    return law.mean_survival(np.arange(least, math.floor(most) + 2) * spacing.step)[::-1]
