"""Saving a figure, for the commands that draw one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from resqueue_cli.cli import extras, files, output
from resqueue_cli.problems import InputError, Notice, Problem

_KINDS = ("png", "svg", "pdf")


@contextmanager
def drawing(path: str | None, *inputs: str) -> Iterator[Callable[[Any, Any], None] | None]:
    """Enter it before the work. It gives a function that takes a painter and its subject."""
    if path is None:
        yield None
        return
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _KINDS:
        cause = "the name does not say what kind of picture to write"
        raise InputError(Problem(cause, "End it in .png, .svg or .pdf.", path or "''"))
    extras.require("plot")
    notices: list[Notice] = []
    files.refuse_to_overwrite(path, *inputs)
    with files.writing(path) as file:

        def save(painter: Any, subject: Any) -> None:
            from resqueue_cli.report.plots.canvas import render

            notices.extend(render(painter, subject, file, kind))

        yield save
    output.warn(notices)
