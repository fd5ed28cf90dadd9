"""The three-channel example in other simulators. Each returns the mean of every channel.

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
MEAN_VOLUMES = (5, 3, 6)
CAPACITIES = (400, 150, 120)


def _samplers():
    """A generator, then the services and the volumes by class."""
    import numpy as np

    draw, rng = random.Random(1), np.random.default_rng(1)
    services = (
        lambda: draw.gammavariate(0.5, 2),
        lambda: draw.expovariate(1),
        lambda: draw.uniform(0.1, 0.9),
    )
    volumes = (lambda: rng.geometric(0.2), lambda: rng.poisson(3), lambda: rng.binomial(12, 0.5))
    return draw, services, volumes


def _gaps(draw: random.Random):
    """The times between arrivals. Changes of state cost the simulator no event."""
    state, gap = 0, 0.0
    moves = [[max(rate, 0) for rate in row] for row in GENERATOR]
    while True:
        total = RATES[state] - GENERATOR[state][state]
        gap += draw.expovariate(total)
        if draw.random() * total < RATES[state]:
            yield gap
            gap = 0.0
        else:
            state = draw.choices(range(3), moves[state])[0]


def with_simpy(arrivals: int, finite: bool = False) -> list[float]:
    """One process a request. It keeps only the mean of each channel and the count refused."""
    import simpy

    (draw, services, volumes), env = _samplers(), simpy.Environment()
    level, area, since, refused = ([0] * 3 for _ in range(4))

    def change(kind, amount):
        area[kind] += level[kind] * (env.now - since[kind])
        level[kind] += amount
        since[kind] = env.now

    def request(kind):
        volume = volumes[kind]()
        if finite and level[kind] + volume > CAPACITIES[kind]:
            refused[kind] += 1
            return
        change(kind, volume)
        yield env.timeout(services[kind]())
        change(kind, -volume)

    def source():
        for gap in _gaps(draw):
            yield env.timeout(gap)
            env.process(request(draw.choices(range(3), SHARES)[0]))

    env.process(source())
    env.run(until=arrivals / INTENSITY)
    return [total / env.now for total in area]


def with_ciw(arrivals: int) -> list[float]:
    """Ciw has no MMPP and no volumes, so two custom laws add them. It keeps every record."""
    import ciw

    draw, services, volumes = _samplers()
    gaps, area = _gaps(draw), [0.0] * 3

    class Gaps(ciw.dists.Distribution):
        def sample(self, t=None, ind=None):
            return next(gaps)

    class Service(ciw.dists.Distribution):
        def sample(self, t=None, ind=None):
            kind = draw.choices(range(3), SHARES)[0]
            time = services[kind]()
            area[kind] += time * volumes[kind]()
            return time

    network = ciw.create_network(
        arrival_distributions=[Gaps()],
        service_distributions=[Service()],
        number_of_servers=[float("inf")],
    )
    ciw.Simulation(network).simulate_until_max_time(arrivals / INTENSITY)
    return [total * INTENSITY / arrivals for total in area]


def with_line(arrivals: int) -> list[float]:
    """LINE's compiled LDES engine. It counts requests and draws no volumes."""
    import line_solver as line
    import numpy as np

    # Without its bundled engine, LINE would download another.
    if not line.SolverLDES._get_ldes_native_path():
        raise SystemExit("line-solver bundles no LDES engine for this machine")
    model = line.Network("paper")
    source, pool, sink = (
        line.Source(model, "in"),
        line.Delay(model, "pool"),
        line.Sink(model, "out"),
    )
    classes = [line.OpenClass(model, name) for name in ("first", "second", "third")]
    source.set_arrival(classes[0], line.MAP(GENERATOR - np.diag(RATES), np.diag(RATES)))
    routes = model.init_routing_matrix()
    services = (line.Gamma(0.5, 2), line.Exp(1), line.Uniform(0.1, 0.9))
    for request, share, service in zip(classes, SHARES, services, strict=True):
        pool.set_service(request, service)
        routes.set(classes[0], request, source, pool, share)
        routes.set(request, request, pool, sink, 1)
    model.link(routes)
    counts = line.SolverLDES(model, samples=arrivals, seed=1, verbose=False).getAvgQLen()[1]
    return (np.ravel(counts) * MEAN_VOLUMES).tolist()


PEERS = {"SimPy": with_simpy, "Ciw": with_ciw, "LINE": with_line}

if __name__ == "__main__":
    print(*PEERS[sys.argv[1]](int(sys.argv[2])))
