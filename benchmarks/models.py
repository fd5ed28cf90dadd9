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
