"""The classes of a fitted model: the log's own, split by size where large requests stay longer.

A demand is weighted by the time that it was held, and a mean service time is the time in service
per arrival. So each class occupies on average what it did in the log, whatever dependence is left
within it, and also when requests outlast the log.
"""

import math
from dataclasses import dataclass

import numpy as np

from resqueue_cli.model.arrays import Floats, Ints
from resqueue_cli.model.arrivals.events import NEVER
from resqueue_cli.model.choice import positions_by_key
from resqueue_cli.traces.fitting.laws import Data, amount_law, duration_law
from resqueue_cli.traces.log import Log

MOST_CLASSES = 8
_SIZE_NAMES = {2: ("small", "large"), 3: ("small", "medium", "large")}
_FEWEST_TO_SPLIT = 300


@dataclass(frozen=True)
class FittedClass:
    name: str
    arrivals: int
    service: Data
    demands: dict[str, Data]


@dataclass(frozen=True)
class Group:
    """One class of the log: its fitted parts, and the ticks at which it arrived in the window."""

    parts: tuple[FittedClass, ...]
    times: Ints


def _size_parts(sizes: Floats, held: Floats) -> Ints | None:
    """Thirds of the work by size, if the time in service differs between them beyond doubt."""
    if len(sizes) < _FEWEST_TO_SPLIT or not (sizes * held).any():
        return None
    stride = len(sizes) // 200_000 + 1
    order = np.argsort(sizes[::stride], kind="stable")
    work = np.cumsum((sizes * held)[::stride][order])
    cuts = np.unique(sizes[::stride][order][np.searchsorted(work, work[-1] * np.array([1, 2]) / 3)])
    if cuts[-1] >= sizes.max():
        cuts = np.union1d(cuts[:-1], sizes[sizes < cuts[-1]].max(initial=-1))
    parts = np.searchsorted(cuts[cuts >= 0], sizes)
    counts = np.bincount(parts)
    if len(counts) < 2 or counts.min() < 10:
        return None
    gaps = np.abs(np.bincount(parts, held) / counts - held.mean())
    differs = (gaps > 0.1 * held.mean()) & (gaps > 4 * held.std() / np.sqrt(counts))
    return parts if differs.any() else None


def _fitted(log: Log, name: str, rows: Ints, held: Floats, unit: float) -> FittedClass:
    arrived = rows[rows >= log.first_inside]
    count, held = len(arrived) or len(rows), held[rows]
    departure = log.departure[arrived]
    durations = np.where(departure < NEVER, departure, log.stop) - log.arrival[arrived]
    service = duration_law(durations.astype(float), float(held.sum()) / count / unit)
    weights = held if held.any() else held + 1
    demands = {channel: amount_law(x[rows], weights) for channel, x in log.demands.items()}
    return FittedClass(name, count, service, {k: law for k, law in demands.items() if law != 0})


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def fit_classes(log: Log, unit: float) -> list[Group]:
    """Times are in units of `unit` seconds. The smallest of many classes become one."""
    held = log.time_inside()
    sizes = np.zeros(len(held))
    for amounts in log.demands.values():
        sizes += amounts / (float(amounts @ held) or math.inf)
    names, kinds, taken = list(log.classes), log.kind, {*log.classes, "arrivals"}
    if len(names) > MOST_CLASSES:
        work = np.bincount(kinds, sizes * held, len(names))
        kept = np.sort(np.argsort(-work, kind="stable")[: MOST_CLASSES - 1])
        merged = np.full(len(names), len(kept))
        merged[kept] = np.arange(len(kept))
        names, kinds = [*(names[i] for i in kept), _unused("other", taken)], merged[kinds]
    groups = []
    for name, rows in zip(names, positions_by_key(kinds, len(names)), strict=True):
        if not rows.size:
            continue
        parts = {name: rows}
        if len(names) <= 4 and (split := _size_parts(sizes[rows], held[rows])) is not None:
            labels = _SIZE_NAMES[int(split.max()) + 1]
            prefix = f"{name}-" if "class" in log.reading.columns else ""
            parts = {_unused(prefix + x, taken): rows[split == n] for n, x in enumerate(labels)}
        fitted = tuple(_fitted(log, label, some, held, unit) for label, some in parts.items())
        groups.append(Group(fitted, log.arrival[rows[rows >= log.first_inside]]))
    return groups
