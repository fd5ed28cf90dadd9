"""What it costs to refuse input that is over a limit."""

import json
import tempfile
from pathlib import Path

from harness import PAPER, measure, report, resqueue

HEAD = "target: {loss: 0.001}\narrivals: {process: poisson, rate: 1}\n"


def classes(count: int) -> str:
    request = f"{{probability: 1/{count}, service: 1, volume: 1}}"
    return HEAD + "classes:\n" + "".join(f"  c{i}: {request}\n" for i in range(count))


def states(count: int) -> str:
    rows = [[1 - count if i == j else 1 for j in range(count)] for i in range(count)]
    arrivals = {"process": "mmpp", "rates": [1] * count, "generator": rows}
    return json.dumps({"arrivals": arrivals, "classes": {"a": {"service": 1, "volume": 1}}})


def aliases(levels: int) -> str:
    lines = (f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(levels))
    return "a0: &a0 1\n" + "".join(lines)


FILES = {
    "a file of 11 MB": ("size", "#" * 11_000_000),
    "nesting 100,000 deep": ("size", "[" * 100_000),
    "a cyclic alias": ("size", "classes: &a {b: *a}"),
    "aliases that expand to 1e9 nodes": ("size", aliases(10)),
    "4,000,000 nodes written out": ("size", f"values: [{'1,' * 4_000_000}]"),
    "10,001 classes": ("size", classes(10_001)),
    "501 states": ("size", states(501)),
    "a covariance of 2,001 channels": ("moments", classes(2_001)),
}


def main() -> None:
    commands = {"a sweep of 1e9 points": resqueue("sweep", PAPER, "--vary", "load=1..2:1000000000")}
    with tempfile.TemporaryDirectory() as folder:
        for number, (what, (command, text)) in enumerate(FILES.items()):
            (path := Path(folder, f"{number}.yaml")).write_text(text)
            commands[what] = resqueue(command, path)
        size, *refusals = measure(resqueue("size", PAPER), *commands.values(), refused=True)
    for what, use in zip(commands, refusals, strict=True):
        report(f"refusing {what} / size", use.seconds / size.seconds, most=3)
    report("  largest peak MB", max(use.megabytes for use in refusals), most=300)


if __name__ == "__main__":
    main()
