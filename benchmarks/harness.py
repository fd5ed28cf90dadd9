"""Timing shared by the benchmarks. Every figure is a ratio of things measured in the same run."""

import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"
PAPER = EXAMPLES / "three-channels-mmpp.yaml"
Command = list[object]
# Every figure reported so far that has a goal: its line, and whether it met the goal.
GOALS: list[tuple[str, bool]] = []

# The peak that Linux reports for a child is at least its parent's size, so start it from a
# process that is small.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, fd, os.devnull, os.O_WRONLY, 0) for fd in (1, 2)]
child = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet)
_, status, use = os.wait4(child, 0)
wall = time.perf_counter() - start
print(os.waitstatus_to_exitcode(status), wall, use.ru_utime + use.ru_stime, use.ru_maxrss)
"""


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    megabytes: float


def resqueue(*arguments: object) -> Command:
    return [Path(sys.executable).parent / "resqueue", *arguments]


def python(code: str) -> Command:
    return [sys.executable, "-c", code]


def _once(command: Command, exit_code: int) -> Usage:
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    # Peers get the one BLAS thread that resqueue gives itself, which also shortens their start.
    # Bytecode is cached, as in any installation: compiling it each time would flatter the ratios.
    settings = {"OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    output = subprocess.check_output(launch, env=os.environ | settings)
    code, wall, cpu, peak = map(float, output.split())
    if code != exit_code:
        raise SystemExit(f"exit code {code:.0f} from {' '.join(map(str, command))}")
    return Usage(wall, cpu, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def measure(*commands: Command, repeats: int = 5, refused: bool = False) -> list[Usage]:
    """Whole-process medians. The commands take turns, so that drift touches all alike.

    If `refused`, all but the first must exit with 2.
    """
    rounds = [
        [_once(command, 2 if refused and i else 0) for i, command in enumerate(commands)]
        for _ in range(repeats)
    ]
    return [
        Usage(
            statistics.median(run.seconds for run in runs),
            statistics.median(run.cpu_seconds for run in runs),
            max(run.megabytes for run in runs),
        )
        for runs in zip(*rounds, strict=True)
    ]


def cpu_seconds(work, repeats: int = 3) -> float:
    """The median CPU time of a call in this process."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times)


def report(
    what: str, value: float, *, most: float | None = None, least: float | None = None
) -> None:
    figure = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    line = f"{what:<68}{figure:>10}"
    if most is not None or least is not None:
        goal, met = (
            (f"<= {most:g}", value <= most) if least is None else (f">= {least:g}", value >= least)
        )
        line += f"  goal {goal:<9}{'met' if met else 'MISSED'}"
        GOALS.append((line, met))
    print(line, flush=True)


def print_table(headers: list[str], rows: list[list[str]]) -> None:
    """As Markdown, ready for the manual."""
    for row in [headers, [":--", *["--:"] * (len(headers) - 1)], *rows]:
        print(f"| {' | '.join(row)} |")
    print(flush=True)
