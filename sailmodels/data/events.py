"""Which of an outcome's two values is the event. It is guessed in silence only where no reader could disagree."""

import re
from typing import Any

_NUMBERING = re.compile(r"^\d+\s*[.:)=-]\s*(?=\D)")
_NON_EVENT = (
    r"no|none|not|never|without|false|alive|living|surviv\w+|censored|controls?|negative|absent|healthy|normal"
    r"|unaffected"
)
_EVENT = r"yes|true|ever|dead|died|deaths?|deceased|cases?|events?|positive|present|diseased?|affected"
_BEGINS_AS_NON_EVENT = re.compile(rf"non|({_NON_EVENT})\b|[nf0]$")
_NEGATED = re.compile(r"(?:no|not|never|without)[ _](?!show)(.+)")
_REFERENCE = re.compile(
    r"non|un|(no|none|not|never|without|false|absent|placebo|sham|controls?|ctrl|usual|standard|obs\w*)\b|[nf0]$"
)
# Names of flags that mark the rows without the event.
_CENSORING = re.compile(
    r"(?i)(is|was)?[_. ]?(cnsr|censor\w*|alive|surviv(ed|or)|event[_. ]?free)(?![a-z])|.*[_. ](cnsr|censored)$"
)
_INITIALS = {("n", "y"), ("f", "t"), ("0", "1")}


def guess_event(levels: list[Any], is_ordered: bool) -> tuple[list[Any], bool]:
    """The non-event and the event, and whether that is sure. `is_ordered`: the user chose the levels' order.

    The event is the later level, but words such as "no" and "alive" mark the non-event wherever they sort.
    """
    if not isinstance(levels[1], str):
        return levels, levels[0] == 0 or levels in ([-1, 1], [1, 2]) or is_ordered
    first, second = (_NUMBERING.sub("", str(level).strip().casefold()) for level in levels)
    if _BEGINS_AS_NON_EVENT.match(second) and not _BEGINS_AS_NON_EVENT.match(first):
        return levels[::-1], _is_plain(second, first)
    return levels, is_ordered or _is_plain(first, second)


def is_non_event(level: Any) -> bool:
    text = _NUMBERING.sub("", str(level).strip().casefold())
    return bool(re.match(rf"({_NON_EVENT})(\b|_)|non[ _-]|[nf0]$", text) or re.search(r"[ _-]free$", text))


def looks_like_reference(level: Any) -> bool:
    """Whether a level of an exposure names those who did without it."""
    return bool(_REFERENCE.match(_NUMBERING.sub("", str(level).strip().casefold())))


def looks_like_censoring(name: str) -> bool:
    return bool(_CENSORING.match(name))


def _is_plain(other: str, event: str) -> bool:
    """ "No" is plain against anything. "No-show" or "nonunion" may well be what is studied."""
    if _BEGINS_AS_NON_EVENT.match(event):
        return False
    negated = _NEGATED.fullmatch(other)
    return bool(
        (other, event) in _INITIALS
        or re.fullmatch(rf"{_NON_EVENT}|0", other)
        or (negated and negated[1] == event)
        or (_BEGINS_AS_NON_EVENT.match(other) and re.match(rf"({_EVENT})\b", event))
    )
