"""The roles that a column can play beside the terms. Reading, masking, saving and reports all go by this table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from .table import Column, Values


@dataclass(frozen=True)
class Role:
    name: str
    title: str | None = None  # In a summary. A role that has one is also an argument of `sail` and `load`.
    holds_labels: bool = False  # Its values only tell groups apart, and may be of any type.
    in_validation: Literal["always", "if named", "never"] = "always"  # Whether validation rows must supply it.


ROLES = {
    role.name: role
    for role in (
        Role("outcome"),
        Role("time"),
        Role("entry"),
        Role("non_events"),
        Role("weights", "Weights", in_validation="if named"),
        Role("freq_weights", "Counts", in_validation="if named"),
        Role("offset", "Offset"),
        Role("cluster", "Cluster", holds_labels=True, in_validation="never"),
        Role("strata", "Strata", holds_labels=True),
        Role("survey_strata", "Survey strata", holds_labels=True, in_validation="never"),
        Role("subset", "Subset", in_validation="if named"),
        Role("id", "Person", holds_labels=True, in_validation="never"),
    )
}
RESPONSE = ("entry", "time", "outcome", "non_events")
SAMPLING = ("weights", "freq_weights", "cluster", "survey_strata", "id")
ARGUMENTS = tuple(name for name, role in ROLES.items() if role.title)


class Source(NamedTuple):
    """Where one role's values come from: a function of the table's `columns`, or else the user's `array`."""

    label: str
    columns: tuple[str, ...]
    evaluate: Callable[[Values], Column] | None
    array: Any = None

    @property
    def is_column(self) -> bool:
        return self.columns == (self.label,)
