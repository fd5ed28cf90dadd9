"""Whole-process time and memory of the exact and blocking methods."""

from harness import PAPER, measure, report, resqueue


def main() -> None:
    for intensity in (100, 100_000):
        size = resqueue("size", PAPER, "--set", f"intensity={intensity}")
        default, exact = measure(size, [*size, "--method", "exact"], repeats=7)
        report(f"exact / default, intensity {intensity:,}", exact.seconds / default.seconds, most=2)
        report("  peak MB", exact.megabytes, most=500)
    size = resqueue("size", PAPER)
    default, blocking = measure(size, [*size, "--method", "blocking"], repeats=3)
    report("blocking at 1e-3 / default", blocking.seconds / default.seconds, most=15)
    report("  peak MB", blocking.megabytes, most=500)


if __name__ == "__main__":
    main()
