"""What every result has in common. A result's fields are its JSON fields."""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from resqueue_cli.problems import Notice

Matrix: TypeAlias = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Result:
    command: ClassVar[str]
    model: str
    warnings: tuple[Notice, ...]
