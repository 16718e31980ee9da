"""Tables whose labels, such as "≥ 65", would fail on a stream that is not Unicode, as one on Windows may be."""

from typing import Any

import pandas as pd

_SPELT = str.maketrans({"≤": "<=", "≥": ">="})


class Printable(pd.DataFrame):
    """A DataFrame that spells those signs out when it is printed. Its values keep them."""

    @property
    def _constructor(self) -> type["Printable"]:
        return Printable

    def __repr__(self) -> str:
        def spelt(value: Any) -> Any:
            return value.translate(_SPELT) if isinstance(value, str) else value

        table = pd.DataFrame(self).rename(index=spelt, columns=spelt)
        return repr(table.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(spelt)))
