"""The views of `size` and `check`."""

from resqueue_cli.report.text import at_least, at_most, number, probability
from resqueue_cli.report.view import Table, View
from resqueue_cli.sizing.check import Check
from resqueue_cli.sizing.size import Sizing


def _heading(result: Sizing | Check) -> str:
    radius = "" if result.radius is None else f", radius {number(result.radius)}"
    return f"{result.method} method, loss {probability(result.loss)}{radius}"


def promise(result: Sizing | Check) -> str:
    """One sentence on what the volumes mean."""
    if result.radius_given:
        return (
            f"Each volume lies {number(result.radius)} standard deviations above its mean, as "
            "--radius asks; the loss target plays no part."
        )
    which = "the channel" if len(result.channels) == 1 else "some channel"
    return (
        f"In the Gaussian approximation, {which} exceeds its volume at most a fraction "
        f"{probability(result.loss)} of the time."
    )


def verdict(ok: bool) -> str:
    return "ok" if ok else "FAIL"


def size_view(result: Sizing) -> View:
    rows = [
        [
            *(c.name, c.unit or "", number(c.mean, 5), number(c.std)),
            at_least(c.volume),
            at_least(c.provision, 5 if c.provision == c.volume else 12),
            number(c.cost, 6),
        ]
        for c in result.channels
    ]
    if len(rows) > 1 and result.cost is not None:
        rows.append(["Total", "", "", "", "", "", number(result.cost, 6)])
    table = Table(["Channel", "Unit", "Mean", "Std", "Volume", "Provision", "Cost"], rows, 2)
    title = f"{result.model}: {_heading(result)}"
    return View(title, [table.without_empty_columns()], [promise(result)])


def headroom_sentence(result: Check) -> str:
    if result.headroom is None:
        return "Headroom: unlimited; no load fills these capacities."
    if result.headroom == 0:
        return "Headroom 0: no load is light enough for these capacities."
    factor = at_most(result.headroom)
    if result.headroom >= 1:
        return f"Headroom {factor}: the load can grow to {factor} times today's and still pass."
    return f"Headroom {factor}: these capacities carry only {factor} times today's load."


def check_view(result: Check) -> View:
    rows = [
        [
            *(c.name, c.unit or "", number(c.capacity, 12), at_least(c.required)),
            *(probability(c.overflow), verdict(c.ok)),
        ]
        for c in result.channels
    ]
    table = Table(["Channel", "Unit", "Capacity", "Required", "Overflow", "Verdict"], rows, 2)
    title = f"{'PASS' if result.ok else 'FAIL'} {result.model}: {_heading(result)}"
    sentences = [headroom_sentence(result), promise(result).replace("volume", "required volume")]
    return View(title, [table.without_empty_columns()], sentences)
