"""Values to JSON and back. Decoding builds only plain data and records, and runs nothing from the file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .records import record_of
from .schema import Record, check

_LONGEST_EMPTY_SIDE = 100_000
_DTYPES = {"f": "float", "i": "int", "u": "int", "b": "bool"}


@dataclass
class NotPlainData(Exception):
    value: Any


def encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$": "float", "value": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple | range):
        return {"$": "tuple", "items": encode(list(value))}
    if isinstance(value, dict):
        if all(isinstance(key, str) and key != "$" for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$": "dict", "keys": encode(list(value)), "values": encode(list(value.values()))}
    if isinstance(value, np.ndarray) and value.dtype.kind in _DTYPES:
        flat = value.ravel().tolist()
        items = flat if np.isfinite(value).all() else encode(flat)
        return {"$": "array", "type": _DTYPES[value.dtype.kind], "shape": list(value.shape), "items": items}
    if sparse.issparse(value):
        entries = sparse.csr_array(value).sorted_indices().tocoo()
        parts = {"rows": entries.row, "columns": entries.col, "values": entries.data}
        return {"$": "sparse", "shape": list(map(int, value.shape)), **encode(parts)}
    if isinstance(value, pd.DataFrame):
        return {"$": "table", "columns": {name: encode(column.tolist()) for name, column in value.items()}}
    if (record := record_of(value)) is not None:
        return {"$": record.tag(), **encode(dict(record))}
    raise NotPlainData(value)


def decode(records: Mapping[str, type[Record]], node: dict[str, Any]) -> Any:
    """For `json.loads(object_hook=...)`, which has decoded the node's parts already."""
    match node.pop("$", None):
        case None:
            return node
        case "float":
            return float(node["value"])
        case "tuple":
            return tuple(node["items"])
        case "dict":
            return dict(zip(node["keys"], node["values"], strict=True))
        case "array":
            if max(node["shape"], default=0) > max(len(node["items"]), _LONGEST_EMPTY_SIDE):
                raise ValueError("an array is larger than its items")
            return np.array(node["items"], {"float": float, "int": np.int64, "bool": bool}[node["type"]]).reshape(
                node["shape"]
            )
        case "sparse":  # This form takes no room for its shape, which has not been checked yet.
            return sparse.coo_array((node["values"], (node["rows"], node["columns"])), shape=tuple(node["shape"]))
        case "table":
            return pd.DataFrame(node["columns"])
        case tag:
            record = records[tag](node)
            check(record, type(record), tag)
            return record
