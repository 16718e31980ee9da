"""The names that readers see: the user's labels, where there are any."""

import re
from collections.abc import Iterator, Sequence

from sailmodels.design.design import Design
from sailmodels.fitted.estimand import show
from sailmodels.solver.kernels.structures import FIRST_TERM

_WORDS = re.compile(r"`([^`]*)`|\"[^\"]*\"|'[^']*'|([\w.]+)(?![\w.(]|=[^=])")
_SMOOTH_OR_CODED = re.compile(r"(?:bs|ns|cr|poly|C|factor)\((`[^`]*`|[\w.]+)(?:, [^()]*)?\)")


def named(design: Design, label: str) -> str:
    """A variable, a term or an effect. A spline or a factor of one labelled column goes by that label alone."""
    labels = design.labels
    if not labels or label in labels:
        return labels.get(label, label)
    bare = _SMOOTH_OR_CODED.sub(lambda call: call[1] if call[1].strip("`") in labels else call[0], label)
    if bare != label and any(label == other for other in _crowded(design)):
        bare = label
    return _WORDS.sub(lambda word: labels.get(word[1] or word[2], word[0]), bare)


def _crowded(design: Design) -> Iterator[str]:
    """The terms that share their one variable with another term, and so must keep their form."""
    for blocks in design.blocks_of_variable.values():
        alone = [b for b in blocks if b >= FIRST_TERM and len(design.blocks[b][0].variables) == 1]
        if len(alone) > 1:
            yield from (design.blocks[block][0].label for block in alone)


def outcome_name(design: Design) -> str:
    """With the value that marks the event, unless that is plain."""
    name, levels = named(design, design.roles["outcome"].label), design.event_levels
    return name if levels is None or levels[1] == 1 else f"{name} = {show(levels[1])}"


def exposure_name(design: Design) -> str:
    """Contrasts are between values of its column, so that is what is named."""
    return ", ".join(named(design, name) for name in design.exposure.variables)


def in_words(items: Sequence[str], limit: int = 12) -> str:
    items = list(items) if len(items) <= limit else [*items[: limit - 1], f"{len(items) - limit + 1:,} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
