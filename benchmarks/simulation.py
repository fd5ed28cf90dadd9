"""The speed and memory of `simulate`, against SimPy and against drawing the variates alone."""

import numpy as np

import resqueue_cli
from harness import PAPER, cpu_seconds, measure, report, resqueue
from peers import CAPACITIES, with_simpy

ARRIVALS = 10_000_000
PEER_ARRIVALS = 150_000


def draw_variates(arrivals: int, chunk: int = 1 << 15) -> None:
    """What the example needs from NumPy's own samplers, and nothing more."""
    rng = np.random.Generator(np.random.SFC64(1))
    changes = round(0.72 * chunk)
    first, second, third = (round(share * chunk) for share in (0.5, 0.3, 0.2))
    for _ in range(arrivals // chunk):
        rng.standard_exponential(chunk + changes + second)
        rng.random(chunk + changes + third)
        rng.standard_gamma(0.5, first)
        rng.geometric(0.2, first)
        rng.poisson(3, second)
        rng.binomial(12, 0.5, third)


def seconds_per_arrival(finite: bool = False) -> float:
    system = resqueue_cli.load(PAPER)
    capacities = dict(zip(system.users, CAPACITIES, strict=True))
    options = {"arrivals": ARRIVALS, "seed": 1, "jobs": 1, "capacities": capacities}
    return cpu_seconds(lambda: resqueue_cli.simulate(system, finite=finite, **options)) / ARRIVALS


def main() -> None:
    for finite, label, goal in ((False, "simulate", 40), (True, "simulate --finite", 30)):
        peer = cpu_seconds(lambda f=finite: with_simpy(PEER_ARRIVALS, f)) / PEER_ARRIVALS
        ours = seconds_per_arrival(finite)
        report(f"{label} / SimPy, arrivals per CPU second", peer / ours, least=goal)
        report("  ns an arrival", ours * 1e9)
        if not finite:
            floor = cpu_seconds(lambda: draw_variates(ARRIVALS)) / ARRIVALS
            report("  time / NumPy drawing the same variates", ours / floor)

    def command(arrivals: str, jobs: int):
        return resqueue("simulate", PAPER, "--arrivals", arrivals, "--seed", 1, "--jobs", jobs)

    short, one, two = measure(command("1e7", 1), command("1e8", 1), command("1e8", 2), repeats=1)
    report("two jobs / one job, whole process, 1e8 arrivals", one.seconds / two.seconds, least=1.6)
    report("time at 1e8 / at 1e7 arrivals", one.seconds / short.seconds)
    report("  peak MB at 1e7", short.megabytes, most=300)
    report("  peak MB at 1e8", max(one.megabytes, two.megabytes), most=300)


if __name__ == "__main__":
    main()
