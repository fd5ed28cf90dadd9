"""The simulation behind `blocking`, for the parts that have no product form."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from resqueue_cli.model.arrays import Floats, Ints
from resqueue_cli.model.system import System
from resqueue_cli.problems import Problem, Refusal
from resqueue_cli.simulation import advice
from resqueue_cli.simulation.intervals import Loss, likely_clumps
from resqueue_cli.simulation.plan import ARRIVALS, Plan, total_rate
from resqueue_cli.simulation.reused_path import Kept, draw
from resqueue_cli.simulation.simulate import checked_seed, job_count
from resqueue_cli.simulation.units import UNLIMITED
from resqueue_cli.sizing.approach import Target
from resqueue_cli.sizing.loss_models import Simulated, estimates
from resqueue_cli.sizing.provisioning import each_alone

DEFAULT_BUDGET, DEFAULT_SEED = 20_000_000, 1
# Separate losses expected at the target: enough for 5% either way, and the fewest worth a run.
_ENOUGH_LOSSES, _FEWEST_LOSSES = 1500, 10
_ENOUGH_CHANGES, _FEWEST_CHANGES = 5000, 50
_SHORTEST, _LONGEST_PILOT = 500_000, 400_000
_MOST_KEPT = 2_500_000


def cannot_simulate(system: System, cause: str, needed: float, rare: bool = True) -> Refusal:
    """`rare` if the trouble is that losses are."""
    cure = (
        f"Raise the budget with --arrivals {advice.round_count(needed)}, "
        f"{'raise --loss, ' if rare else ''}or use --method exact, which sizes for the time in "
        "overflow without simulating."
    )
    return Refusal(
        Problem(f"blocking has to simulate this model, and {cause}", cure, system.source)
    )


class Trials:
    """One path for all these parts. It depends on the model, the target and the seed alone."""

    def __init__(self, system: System, target: Target) -> None:
        self.system, self._target = system, target
        options = target.sampling
        self.seed = checked_seed(DEFAULT_SEED if options.seed is None else options.seed)
        budget = DEFAULT_BUDGET if options.arrivals is None else options.arrivals
        self._budget = ARRIVALS.require(budget, "--arrivals")
        clumps = zip(system.classes, likely_clumps(system).tolist(), strict=True)
        rate = total_rate(system)
        # The arrivals that it takes for one separate loss of the class that is hardest to see.
        self._per_loss, self._rarest = max(
            (clump * rate / system.rate(c) / target.loss, c.name)
            for c, clump in clumps
            if system.rate(c)
        )
        self._wanted = self._length()

    def _length(self) -> int:
        system, loss, rate = self.system, self._target.loss, total_rate(self.system)
        per_loss, name = self._per_loss, self._rarest
        wait, stream = advice.slowest_change(system, loss / 10)
        needed = 3 * max(_FEWEST_LOSSES * per_loss, _FEWEST_CHANGES * wait * rate)
        if self._budget < _FEWEST_LOSSES * per_loss:
            cause = f"{self._budget:,.0f} arrivals are too few to see {name} lose {loss:g}"
            raise cannot_simulate(system, cause, needed)
        if self._budget < _FEWEST_CHANGES * wait * rate:
            cause = (
                f"{self._budget:,.0f} arrivals span too few of the slow state changes of {stream}"
            )
            raise cannot_simulate(system, cause, needed)
        if self._target.sampling.arrivals is not None:
            return int(self._budget)
        enough = max(_ENOUGH_LOSSES * per_loss, _ENOUGH_CHANGES * wait * rate, _SHORTEST)
        return int(min(enough, self._budget))

    def _draw(self, plan: Plan, limits: list[Ints], enforce: bool) -> list[tuple[Kept, ...]]:
        options = self._target.sampling
        jobs = job_count(options.jobs, plan.observed_time * total_rate(plan.system))
        return draw(plan, limits, enforce, jobs, options.executor)

    def _models(self, plan: Plan, floors: list[Ints]) -> list[Simulated]:
        def redraw(part: int, lower: Ints) -> tuple[Kept, ...]:
            limits = [lower if p == part else x * 0 + UNLIMITED for p, x in enumerate(floors)]
            return self._draw(plan, limits, False)[part]

        return [
            Simulated(plan.layouts[p], plan.start, floors[p], kept, partial(redraw, p))
            for p, kept in enumerate(self._draw(plan, floors, False))
        ]

    def _pilot_plan(self) -> Plan:
        """In a large system the warm-ups are most of the work, so it gets fewer, longer runs."""
        plan = Plan.of(self.system, min(max(self._wanted // 25, 50_000), _LONGEST_PILOT), self.seed)
        count = min(max(int(_LONGEST_PILOT / plan.warm_up_arrivals), 2), plan.replications)
        length = (plan.stop - plan.start) * plan.replications // count
        return replace(plan, replications=count, stop=plan.start + length)

    @cached_property
    def _pilot(self) -> tuple[list[Floats], float]:
        """From a short run: capacities that are too small, and the share of arrivals above them."""
        plan = self._pilot_plan()
        floors, share = [], 0.0
        drawn = plan.observed_time * total_rate(self.system)
        drawn += plan.replications * plan.warm_up_arrivals
        zeros = [np.zeros(len(layout.units), np.int64) for layout in plan.layouts]
        for layout, model in zip(plan.layouts, self._models(plan, zeros), strict=True):
            model.guesses = np.minimum(
                (layout.sizes[:, :2] @ [1, 2]) * layout.scales, model.ceilings
            )
            model.by_estimate = True
            loose = min(2.5 * self._target.loss, (1 + self._target.loss) / 2)
            floors.append(each_alone(model, loose))
            above = model.count_above(layout.limits_for(floors[-1].tolist()))
            share += above / drawn * (1 + len(layout.units)) / 2
        return floors, share

    @cached_property
    def arrivals(self) -> int:
        """Fewer than wanted if so many overflow that keeping them would take too much memory."""
        room = _MOST_KEPT * max(self._budget / DEFAULT_BUDGET, 1)
        self._require_room(0, room)
        share = max(self._pilot[1], 1e-12)
        arrivals = int(min(self._wanted, room / share))
        self._require_room(share, room, arrivals)
        return arrivals

    def _require_room(self, share: float, room: float, arrivals: int = _SHORTEST) -> None:
        """The warm-ups have to be kept too: the pilot's in full, and a `share` of the others."""
        plan = Plan.of(self.system, arrivals, self.seed)
        kept = plan.warm_up_arrivals * max(share * plan.replications, 4)
        if kept > 2 * room:
            cause = "it has too many requests in service for a search within the budget"
            needed = max(kept, 0.6 * plan.warm_up_arrivals * plan.replications) / _MOST_KEPT / 2
            raise cannot_simulate(self.system, cause, needed * DEFAULT_BUDGET, rare=False)

    def models(self) -> list[Simulated]:
        plan = Plan.of(self.system, self.arrivals, self.seed)
        pairs = zip(plan.layouts, self._pilot[0], strict=True)
        return self._models(plan, [layout.limits_for(floors.tolist()) for layout, floors in pairs])

    def losses(self, capacities: dict[str, float], load: float = 1) -> dict[str, Loss]:
        """At one set of capacities, keeping nothing. Other loads may get a shorter run."""
        arrivals = self.arrivals // (3 if load != 1 and self.separate_losses > 500 else 1)
        plan = Plan.of(self.system.with_load(load), arrivals, self.seed)
        limits = [x.limits_for([capacities[name] for name in x.part.users]) for x in plan.layouts]
        losses: dict[str, Loss] = {}
        for layout, runs in zip(plan.layouts, self._draw(plan, limits, True), strict=True):
            lost, offered = np.array([(run.lost, run.offered) for run in runs]).swapaxes(0, 1)
            losses |= estimates(layout.part, lost, offered, likely_clumps(layout.part))
        return losses

    @property
    def separate_losses(self) -> float:
        """How many the run should hold at the target, of the class that has fewest."""
        return float(self.arrivals / self._per_loss)
