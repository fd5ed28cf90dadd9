"""Large models for the benchmarks."""

import random

import yaml

from harness import PAPER


def many_classes(count: int, shared: bool) -> str:
    """The three-channel example's stream, with classes of mixed laws that all differ."""
    draw = random.Random(1).uniform

    def law(kind: int, size: float) -> object:
        return [
            {"law": "exponential", "mean": size},
            {"law": "gamma", "mean": size, "cv": draw(0.2, 2)},
            {"law": "lognormal", "mean": size, "cv": draw(0.2, 2)},
            {"law": "uniform", "low": size / 2, "high": size * 2},
            {"law": "weibull", "shape": draw(0.6, 3), "scale": size},
            {"law": "pareto", "shape": draw(2.5, 4), "minimum": size},
            size,
        ][kind % 7]

    model = yaml.safe_load(PAPER.read_text())
    del model["channels"]
    model["classes"] = {
        f"c{i}": {
            "probability": 1 / count,
            "service": law(i, 10 ** draw(-1, 2)),
            "demand": {f"pool{i % 3}" if shared else f"c{i}": law(i // 7, draw(1, 8))},
        }
        for i in range(count)
    }
    return yaml.safe_dump(model, sort_keys=False, default_flow_style=None)


def many_states(count: int) -> str:
    """The three-channel example's classes, under an MMPP that moves between all its states."""
    model = yaml.safe_load(PAPER.read_text())
    states, move = range(count), 0.8 / (count - 1)
    model["arrivals"]["rates"] = [0.5 + i / (count - 1) for i in states]
    model["arrivals"]["generator"] = [[-0.8 if i == j else move for j in states] for i in states]
    return yaml.safe_dump(model, sort_keys=False, default_flow_style=None)


def varied(seed: int) -> dict:
    """A random model: 0.1 to 1,000 requests in service, slow and fast bursts, skewed demands."""
    rng = random.Random(seed)

    def between(low: float, high: float) -> float:
        return float(f"{low * (high / low) ** rng.random():.3g}")

    def timing(mean: float) -> object:
        return rng.choice(
            [
                mean,
                {"law": "exponential", "mean": mean},
                {"law": "gamma", "mean": mean, "cv": between(0.3, 2)},
                {"law": "lognormal", "mean": mean, "cv": between(0.5, 2.5)},
                {"law": "uniform", "low": mean / 2, "high": 1.5 * mean},
                {"law": "pareto", "shape": 2.5, "minimum": 0.6 * mean},
            ]
        )

    def demand() -> object:
        giant = rng.choice([8, 30, 100])
        return rng.choice(
            [
                rng.choice([1, 1, 2, 0.5]),
                {"law": "geometric", "p": between(0.1, 0.8)},
                {"law": "exponential", "mean": between(0.1, 100)},
                {"law": "lognormal", "mean": between(1, 10), "cv": between(0.5, 2.5)},
                {"law": "pareto", "shape": between(2.3, 4), "minimum": 1},
                {"law": "discrete", "values": [1, 2, giant], "probabilities": [0.7, 0.29, 0.01]},
            ]
        )

    rate = between(0.1, 1000)
    change, busy, peak = between(0.02, 50), between(0.05, 0.5), between(1.5, 8)
    calm = rate / (1 - busy + busy * peak)
    mmpp = {
        "process": "mmpp",
        "rates": [calm, calm * peak],
        "generator": [[-change * busy, change * busy], [change * (1 - busy), change * (busy - 1)]],
    }
    arrivals = rng.choice(
        [
            {"process": "poisson", "rate": rate},
            mmpp,
            mmpp,
            mmpp | {"process": "map", "arrival_probabilities": [[0, 0.5], [0.1, 0]]},
            {"process": "renewal", "interval": timing(1 / rate)},
            {
                "process": "markov_renewal",
                "transitions": [[0.9, 0.1], [0.1, 0.9]],
                "intervals": [timing(0.4 / rate), timing(1.6 / rate)],
            },
        ]
    )
    if rng.random() < 0.25:
        arrivals = arrivals | {"batch": rng.choice([3, {"law": "geometric", "p": 0.4}])}
    shares = rng.choice([[1], [0.5, 0.5], [0.8, 0.2], [0.6, 0.3, 0.1]])
    uses = rng.choice([["x"] * 3, ["x", "y", "x"], ["xy", "x", "xy"]])
    classes = {
        f"c{i}": {
            "probability": share,
            "service": timing(between(0.4, 2)),
            "demand": {name: demand() for name in uses[i]},
        }
        for i, share in enumerate(shares)
    }
    intensity = 1 / 3 if "batch" in arrivals else 1
    loss = rng.choice([0.01, 0.01, 0.003, 0.001])
    return {
        "target": {"loss": loss},
        "intensity": intensity,
        "arrivals": arrivals,
        "classes": classes,
    }
