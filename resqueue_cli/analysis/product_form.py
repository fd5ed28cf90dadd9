"""Refused shares under Poisson arrivals, whatever the service laws.

The finite system's law is the unlimited law cut off at the capacities, so class i loses

    P(V ≤ C, V + v_i ≰ C) / P(V ≤ C)

The numerator is summed by the first channel that lacks room, so nothing is subtracted.
"""

import math
from functools import reduce

import numpy as np

from resqueue_cli.analysis.demand_lattice import DemandLattice, Spacing, typical_demand
from resqueue_cli.analysis.exact_law import ChannelLaw
from resqueue_cli.analysis.joint_weights import Traffic, Weights
from resqueue_cli.analysis.kaufman_roberts import weights_up_to
from resqueue_cli.model.arrays import Floats
from resqueue_cli.model.laws.base import Law
from resqueue_cli.model.laws.discrete import Discrete
from resqueue_cli.model.system import System

_NOTHING = Discrete.constant(0.0)
_MOST_BY_RECURSION = 30_000
_MOST_CELLS, _MOST_CLASS_CELLS = 9_000_000, 100_000_000
# Lattice steps in a typical demand and in the ceiling, from fine to barely good enough.
_FINENESS = ((48, 6000), (24, 3000), (12, 1000), (6, 400))
FFT_FLOOR = 1e-15


class DoesNotFit(Exception):
    """The joint law has too many points."""


class ProductForm:
    """For one part with Poisson arrivals. At `ceilings`, every class loses less than `loss`."""

    def __init__(self, part: System, loss: float) -> None:
        self._counts = np.array([part.in_service(request) for request in part.classes])
        self._laws = [[c.demands.get(name, _NOTHING) for c in part.classes] for name in part.users]
        width = len(self._laws)
        if width > 8:
            raise DoesNotFit
        rare = loss / (4 if width == 1 else 100 * width)
        self.ceilings = np.array(
            [
                1.02 * ChannelLaw(part, name, rough=True).quantile(max(rare, 1e-16))
                + max(law.reach(rare) for law in laws)
                for name, laws in zip(part.users, self._laws, strict=True)
            ]
        ) * (1 if rare > 1e-16 else 1 + math.log(rare) / math.log(1e-16))
        for per_demand, per_level in _FINENESS:
            lattices = [self._lattice(k, per_demand, per_level) for k in range(width)]
            self._traffic = Traffic(self._counts, lattices)
            origins, lengths = self._traffic.window(np.zeros(width))
            self._by_recursion = width == 1 and origins[0] + lengths[0] <= _MOST_BY_RECURSION
            cells = math.prod(lengths)
            most = _MOST_CELLS if per_demand < 24 else _MOST_CELLS // 4
            if cells <= most and cells * len(self._counts) <= _MOST_CLASS_CELLS // (
                1 if width > 1 else 5
            ):
                break
        else:
            raise DoesNotFit
        self._table: tuple[Weights, Floats, Floats, Floats] | None = None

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

    def _weights(self, limits: Floats) -> tuple[Weights, Floats]:
        """The weights and their running sums. They are kept while they serve."""
        if self._table and ((self._table[2] <= limits) & (limits <= self._table[3])).all():
            return self._table[:2]
        if self._by_recursion:
            lattice = self._traffic.lattices[0]
            last = int(min(1.2 * limits[0] + 64, max(limits[0], _MOST_BY_RECURSION)))
            loads = np.maximum(self._counts @ lattice.masses, 0)
            values = weights_up_to(last, lattice.nodes, loads)
            if values[: int(limits[0]) + 1].sum() < 1e-30:
                values = weights_up_to(int(limits[0]), lattice.nodes, loads)
            weights = Weights((0,), values)
            lowest = min(np.searchsorted(np.cumsum(values), 1e-30), limits[0])
            low, high = np.array([lowest]), np.array([len(values) - 1.0])
        else:
            tilts = self._traffic.tilts_toward(limits)
            weights = self._traffic.weights(tilts, limits)
            spreads = np.array(weights.values.shape) / 18
            means = np.array([self._counts @ x.masses @ x.nodes for x in self._traffic.lattices])
            low = np.minimum(
                limits, np.where(tilts < 0, limits, means) - np.minimum(spreads, limits / 8)
            )
            high = np.where(tilts < 0, limits + np.minimum(spreads, limits / 8), np.inf)
        sums = reduce(np.cumsum, range(len(limits)), weights.values)
        self._table = weights, sums, low, high
        return weights, sums

    def losses(self, capacities: Floats) -> Floats:
        """The refused share of each class."""
        spacings = [lattice.spacing for lattice in self._traffic.lattices]
        pairs = zip(spacings, capacities.tolist(), strict=True)
        points = [max(spacing.points_within(capacity), 0) for spacing, capacity in pairs]
        limits = np.minimum(
            np.array(points, float), 2 * _MOST_BY_RECURSION if self._by_recursion else 1e18
        )
        weights, sums = self._weights(limits)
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
            for k, short in enumerate(lacking):
                if len(short):
                    edge = np.moveaxis(inside, k, -1)[..., -len(short) :] @ short
                    edge = edge.sum(axis=tuple(range(k, edge.ndim)))
                    for earlier in reversed(lacking[:k]):
                        edge = (
                            edge.sum(axis=-1) - edge[..., edge.shape[-1] - len(earlier) :] @ earlier
                        )
                    losses[i] += edge
        demanding = np.array([[law.mean > 0 for law in laws] for laws in self._laws]).any(axis=0)
        losses /= sums[tuple(count - 1 for count in counts)]
        return np.clip(losses, self.floor * demanding, 1, out=losses)


def _lacking(law: Law, spacing: Spacing, room: float, count: int) -> Floats:
    """P(no fit) at the last of `count` levels, as far as it is not 0. The first leaves `room`."""
    least = room - count + 1
    most = min(room, law.top / spacing.step)
    if most < least or not law.mean:
        return np.empty(0)
    if least > 1e15:
        return np.full(count, float(law.survival(np.array(least * spacing.step))))
    return law.mean_survival(np.arange(least, math.floor(most) + 2) * spacing.step)[::-1]
