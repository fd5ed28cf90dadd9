"""The three-channel example in other simulators. Each returns the arrivals that it handled.

Run as a script, with a peer's name and a number of arrivals, it times a whole process.
"""

import random
import sys

INTENSITY = 100
RATES = [INTENSITY * rate for rate in (0.5, 1, 1.5)]
GENERATOR = [
    [INTENSITY * rate for rate in row]
    for row in ([-0.8, 0.4, 0.4], [0.3, -0.6, 0.3], [0.4, 0.4, -0.8])
]
SHARES = (0.5, 0.3, 0.2)
CAPACITIES = (400, 150, 120)


def with_simpy(arrivals: int, finite: bool = False) -> int:
    """One process a request. It keeps only the mean of each channel and the count refused."""
    import numpy as np
    import simpy

    draw, rng, env = random.Random(1), np.random.default_rng(1), simpy.Environment()
    services = (
        lambda: draw.gammavariate(0.5, 2),
        lambda: draw.expovariate(1),
        lambda: draw.uniform(0.1, 0.9),
    )
    volumes = (lambda: rng.geometric(0.2), lambda: rng.poisson(3), lambda: rng.binomial(12, 0.5))
    level, area, since, offered, refused = ([0] * 3 for _ in range(5))

    def change(kind, amount):
        area[kind] += level[kind] * (env.now - since[kind])
        level[kind] += amount
        since[kind] = env.now

    def request(kind):
        volume = volumes[kind]()
        offered[kind] += 1
        if finite and level[kind] + volume > CAPACITIES[kind]:
            refused[kind] += 1
            return
        change(kind, volume)
        yield env.timeout(services[kind]())
        change(kind, -volume)

    def source():
        state = 0
        moves = [[max(rate, 0) for rate in row] for row in GENERATOR]
        while True:
            total = RATES[state] - GENERATOR[state][state]
            yield env.timeout(draw.expovariate(total))
            if draw.random() * total < RATES[state]:
                env.process(request(draw.choices(range(3), SHARES)[0]))
            else:
                state = draw.choices(range(3), moves[state])[0]

    env.process(source())
    env.run(until=arrivals / INTENSITY)
    return sum(offered)


if __name__ == "__main__":
    globals()[f"with_{sys.argv[1]}"](int(float(sys.argv[2])))
