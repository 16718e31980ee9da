"""Users' text, made fit to show."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence

_UNSEEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(text: str) -> str:
    """With control characters spelt out. XML cannot hold them, and a terminal would obey them."""
    return _UNSEEN.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def one_line(text: str) -> str:
    return " ".join(visible(text).replace("\t", " ").splitlines())


def shortened_apart(texts: Sequence[str], width: int) -> list[str]:
    """Cut to a width. Those that would then be alike keep the part where they differ."""
    short = [text if len(text) <= width else text[: width - 1] + "…" for text in texts]
    alike = defaultdict(list)
    for place, text in enumerate(short):
        alike[text].append(place)
    for places in alike.values():
        whole = [texts[place] for place in places]
        if len(set(whole)) > 1:
            head = width // 2 - 1
            shared = len(list(itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*whole))))
            start = max(min(shared - 2, max(map(len, whole)) - width + head + 1), head)
            for place, tail in zip(places, shortened_apart([text[start:] for text in whole], max(width - head - 1, 8))):
                short[place] = f"{texts[place][:head]}…{tail}"
    return short
