"""What makes an answer doubtful. It is worded once for the user who made the call, and once for a report's reader."""

from dataclasses import dataclass, field
from string import Template
from typing import Any

from sailmodels.design.design import Design
from sailmodels.design.naming import in_prose
from sailmodels.fitted.estimand import show

from .options import TARGETS


@dataclass(frozen=True)
class Caution:
    """`$name` in its sentences stands for one of the `columns` or `values`, so users' text is never part of them."""

    cause: str
    remedy: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    values: dict[str, list[str]] = field(default_factory=dict)  # Each as it is typed, and in words.

    def for_caller(self) -> str:
        return self._filled({name: repr(label) for name, label in self.columns.items()}, 0)

    def for_reader(self, design: Design) -> str:
        return self._filled({name: in_prose(design, label) for name, label in self.columns.items()}, 1)

    def _filled(self, columns: dict[str, str], wording: int) -> str:
        values = {name: wordings[wording] for name, wordings in self.values.items()}
        return Template(f"{self.cause} {self.remedy}").safe_substitute(columns | values).strip()


def as_level(value: Any) -> list[str]:
    return [repr(value), show(value)]


def as_targets(*targets: str) -> list[str]:
    typed = " or ".join(f"target={target!r}" for target in targets)
    return [typed, " or ".join(f"the effect in {TARGETS[target]}" for target in targets)]
