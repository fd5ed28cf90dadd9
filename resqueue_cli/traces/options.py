"""What the user says about a log."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class TraceOptions:
    """Each of the first six is a column's name or, failing that, an SQL expression."""

    arrival: str | None = None
    duration: str | None = None
    end: str | None = None
    request_class: str | None = None
    demands: Mapping[str, str] = field(default_factory=dict)
    where: str | None = None
    time_unit: str | None = None
    start: str | None = None
    stop: str | None = None
    date_order: str | None = None
    decimal: str | None = None
