"""Warnings that the Gaussian volumes are off.

Every channel gets a three-cumulant guess. Those that it does not clear get the exact law at low
precision, as far as a fixed budget goes; for the rest the guess stands, and errs toward a warning.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from resqueue_cli.analysis.sketch import Sketch
from resqueue_cli.model.system import System
from resqueue_cli.problems import Notice, Refusal, listing, roughly

TOO_OFTEN, TOO_LARGE = 2.0, 1.25
_MOST_SOLVED, _MOST_SOLVED_OF_MANY, _MANY = 8, 2, 100
_MOST_CLASSES, _MOST_STATES = 64, 24
_MOST_NAMED = 12


@dataclass(frozen=True)
class _Finding:
    """`often` is the true overflow at the Gaussian `volume`, over the target."""

    name: str
    volume: float
    often: float
    needed: float
    sure: bool

    @property
    def surplus(self) -> float:
        return self.volume / self.needed if self.needed else math.inf if self.volume else 1

    @property
    def doubt(self) -> float:
        """Above 0 if the exact law could change the verdict or its figures."""
        if self.sure and self.often < 0.4 * TOO_OFTEN and self.surplus < TOO_LARGE - 0.1:
            return 0
        beyond = max(self.often / TOO_OFTEN, (min(self.surplus, 100) / TOO_LARGE) ** 4)
        return 1 / max(beyond, 1) + (not self.sure)


def _guess(system: System, name: str, volume: float, loss: float) -> _Finding:
    sketch, users = Sketch.of(system, name), system.users[name]
    share = loss / len(system.channels)
    often, needed, sure = sketch.tail(volume) / loss, sketch.quantile(share), sketch.plain
    # Cumulants do not see a rare demand that overflows the channel alone.
    room = np.array(max(volume - sketch.mean, 0))
    counts = [system.in_service(request) for request in users]
    alone = sum(
        n * float(c.demands[name].survival(room)) for n, c in zip(counts, users, strict=True)
    )
    if alone > 0.1 * loss:
        often, sure = max(often, -math.expm1(-alone) / loss), False
    return _Finding(name, volume, often, needed if sum(counts) > share else 0, sure)


def _solved(system: System, guess: _Finding, loss: float) -> _Finding:
    from resqueue_cli.analysis.exact_law import ChannelLaw

    with suppress(Refusal):
        law = ChannelLaw(system, guess.name, rough=True)
        # Where the guess is good, it is better than a rough stand-in for the intervals.
        if guess.sure and law.transform.stand_ins:
            return guess
        often = law.tail(guess.volume) / loss
        if law.unsettled:
            often = max(often, guess.often)
        # A stand-in may put the tail on the wrong side of a step, so lean toward the warning.
        needed = law.quantile(
            loss / len(system.channels) * (1.25 if law.transform.stand_ins and loss < 0.5 else 1)
        )
        return _Finding(guess.name, guess.volume, often, needed, not law.unsettled)
    return guess


def _is_quick(system: System, name: str) -> bool:
    users = system.users[name]
    states = sum(len(stream.rates) for stream, _ in system.by_stream(users))
    return len(users) <= _MOST_CLASSES and states <= _MOST_STATES


def screen(system: System, volumes: Sequence[float], loss: float, thorough: bool) -> list[Notice]:
    """Unless `thorough`, only the guess is used."""
    findings = {
        name: _guess(system, name, volume, loss)
        for name, volume in zip(system.users, volumes, strict=True)
    }
    if thorough:
        doubtful = sorted((f for f in findings.values() if f.doubt), key=lambda f: -f.doubt)
        budget = _MOST_SOLVED if len(findings) < _MANY else _MOST_SOLVED_OF_MANY
        for guess in [f for f in doubtful if _is_quick(system, f.name)][:budget]:
            findings[guess.name] = _solved(system, guess, loss)

    small = [f for f in findings.values() if f.often > TOO_OFTEN * (1 if f.sure else 0.7)]
    large = [f for f in findings.values() if f.surplus > TOO_LARGE and f.often < TOO_OFTEN * 0.7]
    notices = []
    if small:
        clauses = (
            f"{f.name} {'about' if f.sure else 'perhaps'} {roughly(f.often, 2)} times"
            for f in sorted(small, key=lambda f: -f.often)
        )
        message = (
            "The Gaussian volume is too small. It overflows more often than the target: "
            f"{listing(clauses, _MOST_NAMED)}."
        )
        notices.append(Notice("gaussian-too-small", f"{message} Use --method exact."))
    if large:
        clauses = (
            f"{f.name} gets {roughly(f.volume, 3)} where {'about' if f.sure else 'perhaps'} "
            f"{roughly(f.needed, 3 if f.sure else 2)} would do"
            for f in sorted(large, key=lambda f: -f.surplus)
        )
        message = f"The Gaussian volume is too large: {listing(clauses, _MOST_NAMED)}."
        notices.append(Notice("gaussian-too-large", f"{message} Use --method exact."))
    return notices
