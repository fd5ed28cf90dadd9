"""The same promise under the true law: each of n channels overflows at most p / n of the time."""

import math
from functools import cached_property

from resqueue_cli.analysis import exact_covariance
from resqueue_cli.analysis.exact_law import ChannelLaw
from resqueue_cli.model.arrays import Floats
from resqueue_cli.problems import Notice, Refusal, listing
from resqueue_cli.sizing.approach import Approach, Judgement, Requirement, rounded_up


def approximations(laws: dict[str, ChannelLaw]) -> tuple[Notice, ...]:
    notices = []
    if streams := dict.fromkeys(name for law in laws.values() for name in law.transform.stand_ins):
        message = (
            f"The intervals of {listing(streams)} are not phase-type, so a phase-type law with "
            "the same mean and nearly the same shape stands in for them. Intervals more regular "
            "than it can be make the volumes err on the large side. `simulate` can confirm them."
        )
        notices.append(Notice("approximate", message))
    if names := [name for name, law in laws.items() if law.unsettled]:
        message = (
            f"The law of {listing(names)} has finer steps than could be resolved, so it was "
            "smoothed near the answer and the volume rounded up. `simulate` can confirm it."
        )
        notices.append(Notice("approximate", message))
    return tuple(notices)


class Exact(Approach):
    resolution = 1e-4

    @cached_property
    def laws(self) -> dict[str, ChannelLaw]:
        return {name: ChannelLaw(self.system, name) for name in self.system.users}

    @property
    def _share(self) -> float:
        return self.target.loss / len(self.system.channels)

    def _requirement(self) -> Requirement:
        volumes = [law.quantile(self._share) for law in self.laws.values()]
        return Requirement(
            volumes,
            rounded_up(self.system, volumes),
            exact_covariance.variances(self.system),
            warnings=approximations(self.laws),
        )

    def judge(self, capacities: Floats) -> Judgement:
        pairs = zip(self.laws.values(), capacities.tolist(), strict=True)
        overflow = [law.tail(capacity) for law, capacity in pairs]
        return Judgement(self.need.volumes, overflow, approximations(self.laws))

    def strain(self, capacities: Floats, load: float) -> float:
        grown = self.system.with_load(load)
        try:
            pairs = zip(grown.users, capacities.tolist(), strict=True)
            worst = max(ChannelLaw(grown, name).tail(capacity) for name, capacity in pairs)
        except Refusal:
            return math.inf
        return math.log(worst / self._share) if worst else -math.inf
