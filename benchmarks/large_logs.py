"""`replay` and `fit` on long simulated logs: what they recover, and how they grow."""

import json
import subprocess
import tempfile
from pathlib import Path

import resqueue_cli
from harness import measure, python, report, resqueue

REQUEST = {
    "service": {"law": "lognormal", "mean": 2, "cv": 1},
    "volume": {"law": "geometric", "p": 0.3},
}
PROCESSES = {
    "Poisson": {"process": "poisson", "rate": 20},
    "batches": {"process": "poisson", "rate": 5, "batch": {"law": "geometric", "p": 0.25}},
    "bursty MMPP": {
        "process": "mmpp",
        "rates": [10, 60],
        "generator": [[-0.02, 0.02], [0.1, -0.1]],
    },
}


def run(*arguments: object) -> None:
    subprocess.run(list(map(str, resqueue(*arguments))), check=True, capture_output=True)


def volume(model: Path) -> float:
    return resqueue_cli.size(resqueue_cli.load(model), loss=1e-4, method="exact").channels[0].volume


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        model, found, short, long = (Path(name, x) for x in ("m.json", "f.yaml", "6.csv", "7.csv"))
        for label, process in PROCESSES.items():
            model.write_text(json.dumps({"arrivals": process, "classes": {"units": REQUEST}}))
            run("simulate", model, "--arrivals", "1e6", "--seed", 1, "--trace-out", short)
            run("fit", short, "--demand", "units", "-o", found)
            error = abs(volume(found) / volume(model) - 1)
            report(f"error of the volume at 1e-4 fitted to 1e6 rows, {label}", error, most=0.05)
        run("simulate", model, "--arrivals", "1e7", "--seed", 1, "--trace-out", long)
        query = f"SELECT arrival, duration, class = 'units', units FROM '{long}'"
        read = python(f"import duckdb; duckdb.sql({query!r}).fetchnumpy()")
        for command, goal in (("replay", 5), ("fit", 20)):
            small, large = (resqueue(command, log, "--demand", "units") for log in (short, long))
            reading, tenth, whole = measure(read, small, large, repeats=3)
            report(
                f"{command}, 1e7 rows / DuckDB reading the columns",
                whole.seconds / reading.seconds,
                most=goal,
            )
            report("  time at 1e7 / at 1e6 rows", whole.seconds / tenth.seconds, most=12)
            report("  peak MB at 1e6 rows", tenth.megabytes)
            report("  peak MB at 1e7 rows", whole.megabytes, most=2000)


if __name__ == "__main__":
    main()
