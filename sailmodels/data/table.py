"""Reads the user's table into plain arrays, whatever its library and dtypes. The table is never changed."""

import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import SailError, listing, suggestion

# Floats, with NaN for a missing value, or levels.
Column: TypeAlias = Array | pd.Categorical
Values: TypeAlias = Mapping[str, Column]

# Python's \w lacks the combining marks that Thai, Hindi and many other scripts are written with.
NAME_CHARACTER = r"(?:[\w.]|[^\x00-\x7f\s])"
_READ_AHEAD_VALUES = 1_000_000
_LAST_DIGIT = 1e-12
_XPORT_ZERO = 16.0**-65


def as_frame(data: Any, role: str = "data") -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):  # One row, as from data.iloc[0].
        return data.to_frame().T.infer_objects()
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(data if any(np.ndim(value) for value in data.values()) else [data])
        except ValueError as error:
            raise SailError(f"The columns of {role} do not make a table: {error}") from None
    import narwhals

    table = narwhals.from_native(data, pass_through=True)
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if not isinstance(table, narwhals.DataFrame):
        raise SailError(
            f"{role} must be a pandas, Polars or Arrow table, not {type(data).__name__}. "
            "Read a file with pandas first; for arrays, use Sail(endog, exog, exposure)."
        )
    return pd.DataFrame({series.name: _converted(series) for series in table.iter_columns()})


def _converted(series: Any) -> Any:
    """A narwhals Series for pandas. Its own to_pandas() would need pyarrow."""
    import narwhals

    if getattr(getattr(series.to_native(), "type", None), "ordered", False):  # An Arrow dictionary.
        return series.to_native().to_pandas().array
    if isinstance(series.dtype, narwhals.Enum):
        return pd.Categorical(series.to_list(), series.dtype.categories, ordered=True)
    if series.dtype.is_integer() and series.null_count():  # As floats, long identifiers would merge.
        return pd.array(series.to_list())
    if series.dtype.is_float() or (series.dtype.is_integer() and series.dtype != narwhals.Int128):
        return series.to_numpy()
    values = pd.Series(series.to_list())
    return _as_factor(values) if isinstance(series.dtype, narwhals.Categorical) else values


def _as_factor(values: pd.Series) -> pd.Series:
    """An Arrow dictionary's numbers are levels. Its order is only that of appearance, so they are sorted."""
    return values.astype("category") if values.dtype.kind in "fiu" else values


def as_pandas(values: Any) -> Any:
    """A Polars or Arrow column as pandas', to be taken by position. Anything else is left as it is."""
    if type(values).__module__.partition(".")[0] not in ("polars", "pyarrow") or hasattr(values, "columns"):
        return values
    import narwhals

    series = narwhals.from_native(values, series_only=True, pass_through=True)
    return pd.Series(_converted(series) if isinstance(series, narwhals.Series) else list(values.tolist())).array


def _is_ordered_dictionary(series: pd.Series) -> bool:
    return bool(getattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered", False))


def has_chosen_order(series: pd.Series) -> bool:
    """Whether someone set the order of its categories. `read_spss` and `astype("category")` only sort them."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return _is_ordered_dictionary(series)
    levels = [plain(level) for level in series.dtype.categories]
    return bool(series.dtype.ordered) or levels != sorted_levels(levels)


class Table:
    """A table whose columns are read by name, once each.

    With `is_literal`, numbers are taken exactly as they are stored, as they were for fits in version 1 files.
    """

    def __init__(self, data: Any, role: str = "data", is_literal: bool = False) -> None:
        self.frame, self.role, self.is_literal = as_frame(data, role), role, is_literal
        self._labels: dict[str, Any] = {}
        self._repeated: set[str] = set()
        for label in self.frame.columns:
            if str(label) in self._labels:
                self._repeated.add(str(label))
            self._labels[str(label)] = label
        self._read: dict[str, Column] = {}

    @property
    def names(self) -> Mapping[str, Any]:
        return self._labels

    def unread(self) -> "Table":
        """The same table, without the copies of the columns that were read."""
        return Table(self.frame.copy(deep=False), self.role)

    def series(self, name: str) -> pd.Series:
        if name not in self._labels:
            raise unknown_column(name, self._labels, self.role)
        if name in self._repeated:
            raise SailError(f"Several columns of {self.role} are named {name!r}. Rename or drop all but one.")
        return self.frame[self._labels[name]]

    def columns_that_are(self, values: Any) -> list[str]:
        """The column that a Series was taken from. `1 / data["age"]` is named age too, but is not that column."""
        name, converted = getattr(values, "name", None), as_pandas(values)
        if converted is values:
            is_one = isinstance(values, pd.Series) and str(name) in self.names and values.equals(self.series(str(name)))
            return [str(name)] if is_one else []
        names = (
            [str(name)] if name in self.names else self.names if name is None else []
        )  # Arrow's columns have no name.
        return [own for own in names if self.series(own).array.equals(converted)][:1]

    def read_ahead(self, names: Iterable[str]) -> None:
        """Read the plain numeric ones among many columns together. pandas is slow to hand them over one by one."""
        wanted = set(names) - self._read.keys() - self._repeated
        if len(wanted) < 50:
            return
        labels = [str(label) for label in self.frame.columns]
        is_plain = [
            isinstance(dtype, np.dtype) and dtype.kind in "fiub" and not _is_narrow(dtype)
            for dtype in self.frame.dtypes
        ]
        positions = [position for position, label in enumerate(labels) if is_plain[position] and label in wanted]
        step = max(_READ_AHEAD_VALUES // max(len(self.frame), 1), 1)
        for first in range(0, len(positions), step):
            some = positions[first : first + step]
            values = np.array(self.frame.iloc[:, some].to_numpy(float).T, order="C")
            values = values if self.is_literal else with_true_zeros(values)
            self._read.update(zip((labels[position] for position in some), values))

    def keep_blanks(self, name: str) -> None:
        """Read a column's missing values as the level "". A reader of CSV files makes NaN of a blank."""
        column = self[name]
        levels = [*(level for level in observed_levels(column) if level != ""), ""]
        self._read[name] = pd.Categorical(np.asarray(column, object), _index(levels)).fillna("")

    def __getitem__(self, name: str) -> Column:
        if name not in self._read:
            column = read_column(self.series(name), name)
            if not self.is_literal and _is_narrow(dtype := self.series(name).dtype):
                column = _as_typed(column, np.dtype(getattr(dtype, "numpy_dtype", dtype)))
            self._read[name] = column if self.is_literal else with_true_zeros(column)
        return self._read[name]


def unknown_column(name: str, names: Iterable[str], role: str = "data") -> SailError:
    names = list(names)
    message = f"There is no column {name!r} in {role}. {suggestion(name, names)}"
    if any(name in other and name == other.strip(" \t\xa0\ufeff\"'") for other in names):
        message += " Trim the names: data.columns = data.columns.str.strip()."
    elif any(unicodedata.normalize("NFC", other) == unicodedata.normalize("NFC", name) for other in names):
        message += " Its accents are stored in another way: data.columns = data.columns.str.normalize('NFC')."
    elif names and re.fullmatch(r"\ufeff?\"?sep=.?\"?", names[0]):
        message += " The file's first line, 'sep=', only names its separator: pass skiprows=1, and that sep=."
    elif len(names) <= 2 and any(mark in other for other in names for mark in ";\t|"):
        message += " The file seems to use another separator: pass sep= to pandas.read_csv."
    elif sum(other.startswith("Unnamed: ") for other in names) > 1 or len(names) == 1:
        message += " If the file has a title above its header, pass skiprows= when you read it."
    return SailError(message)


def read_column(values: Any, name: str) -> Column:
    """Copy a column as floats or as levels. Booleans become 0 and 1, and blank text is missing."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
        return np.ma.filled(values.astype(float), np.nan)
    series = values if isinstance(values, pd.Series) else pd.Series(values)
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return np.array(series.to_numpy(), float)
    if _is_ordered_dictionary(series):
        return read_column(series.array.__arrow_array__().to_pandas(), name)
    if hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type"):
        return read_column(_as_factor(pd.Series(series.array.__arrow_array__().to_pylist())), name)
    if isinstance(dtype, pd.CategoricalDtype):
        levels = [plain(level) for level in dtype.categories]
        if len(set(levels)) < len(levels):  # Such as b"a" and "a".
            return read_column(series.astype(object), name)
        return _without_blanks(pd.Categorical.from_codes(series.cat.codes.to_numpy().copy(), _index(levels)))
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        raise _dates(name)
    if dtype.kind == "c":
        raise SailError(f"Column {name!r} holds complex numbers. Use its real part or its modulus.")
    if dtype.kind in "fiub":
        return np.array(series.to_numpy(dtype=float, na_value=np.nan))
    try:
        codes, distinct = pd.factorize(series.astype(object))
    except TypeError:
        raise SailError(f"Column {name!r} holds lists or other containers. Give each cell one value.") from None
    if any(hasattr(value, "isoformat") for value in distinct):
        raise _dates(name)
    levels = [plain(value) for value in distinct]
    if not any(isinstance(level, str) and level.strip() for level in levels):
        return np.array([np.nan if isinstance(level, str) else level for level in [*levels, ""]], float)[codes]
    if len(set(map(str, levels))) < len(levels):  # 1 and "1", as from a spreadsheet, are one level.
        return read_column(np.array([*map(str, levels), None], object)[codes], name)
    column = pd.Categorical.from_codes(codes, _index(levels))
    return _without_blanks(column.reorder_categories(_index(sorted_levels(levels))))


def _is_narrow(dtype: Any) -> bool:
    return bool(dtype.kind == "f" and getattr(dtype, "itemsize", 8) < 8)


def _as_typed(column: Array, dtype: np.dtype[Any]) -> Array:
    """The short decimals that narrow floats stand for. In single precision 0.7 is 0.69999999, which is below a cut at
    0.7.
    """
    with np.errstate(all="ignore"):
        for digits in (np.finfo(dtype).precision + 1, np.finfo(dtype).precision):
            scale = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(column))), 0, 22)
            decimal = np.round(column * scale) / scale
            column = np.where(decimal.astype(dtype) == column.astype(dtype), decimal, column)
    return column


def with_true_zeros(column: Column) -> Column:
    """Mend in place the zeros of a SAS transport file, which pandas reads as that format's smallest number."""
    if isinstance(column, np.ndarray):
        column[(column > 0.99 * _XPORT_ZERO) & (column < 1.01 * _XPORT_ZERO)] = 0.0
    return column


def nearly_whole(column: Column) -> Column:
    """Whole numbers that arithmetic left a last digit off, as 0.1 * 3 / 0.3 is, are rounded."""
    if (
        isinstance(column, pd.Categorical)
        or np.isinf(column).any()
        or (np.abs(column[:8] - np.round(column[:8])) > _LAST_DIGIT).any()
    ):
        return column
    whole = np.round(column)
    return whole if not (np.abs(column - whole) > _LAST_DIGIT).any() and (np.abs(whole) >= 1).any() else column


def read_labels(values: Any) -> pd.Categorical:
    """Labels of any type, also whole numbers too long for a float. Blank text is missing."""
    codes, labels = pd.factorize(values if isinstance(values, pd.Series) else pd.Series(values), sort=False)
    return _without_blanks(pd.Categorical.from_codes(codes, pd.Index(np.asarray(labels), tupleize_cols=False)))


def plain(value: Any) -> Any:
    """A level as a Python bool, int, float or str, so that 2 and 2.0 are one level and can be saved."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Number) and not isinstance(value, complex):
        number = float(value)  # type: ignore[arg-type]
        return int(value) if number.is_integer() else number  # type: ignore[call-overload]
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def sorted_levels(levels: Iterable[Any]) -> list[Any]:
    return sorted(levels, key=lambda level: (isinstance(level, str), level))


def observed_levels(column: Column) -> list[Any]:
    """The levels that occur, in the column's own order."""
    if isinstance(column, pd.Categorical):
        return [plain(level) for level in column.categories[np.unique(column.codes[column.codes >= 0])]]
    return [plain(value) for value in np.unique(column[~np.isnan(column)])]


def is_missing(column: Column) -> Array:
    return column.codes < 0 if isinstance(column, pd.Categorical) else np.isnan(column)


def as_numbers(column: Column, name: str) -> Array:
    """A column that must be numeric. Categories that are all numbers will do."""
    if not isinstance(column, pd.Categorical):
        return column
    words = [level for level in observed_levels(column) if isinstance(level, str)]
    if words:
        raise SailError(f"{name!r} must be numeric here, but it holds text: {text_among_numbers(column)}")
    levels = [np.nan if isinstance(level, str) else level for level in column.categories]
    return np.array([*levels, np.nan], float)[column.codes]


def stack(columns: list[Column], name: str) -> Column:
    """One column from the copies of it in imputed tables."""
    if len(columns) == 1:
        return columns[0]
    if not any(isinstance(column, pd.Categorical) for column in columns):
        return np.concatenate(columns)
    if not all(isinstance(column, pd.Categorical) for column in columns):
        raise SailError(f"Column {name!r} is numeric in some imputed copies and text in others. Make them alike.")
    return pd.api.types.union_categoricals(columns)


def _index(levels: list[Any]) -> pd.Index:
    return pd.Index(levels, dtype=object)


def _without_blanks(column: pd.Categorical) -> pd.Categorical:
    if column.categories.dtype.kind in "fiub":
        return column
    kept = [level for level in column.categories if not isinstance(level, str) or level.strip()]
    return column if len(kept) == len(column.categories) else column.set_categories(_index(kept))


def _dates(name: str) -> SailError:
    return SailError(
        f"Column {name!r} holds dates or durations. Convert it to a number, such as days since a start, "
        f"or leave it out: after '.', write '- {quoted(name)}'."
    )


def quoted(name: str) -> str:
    """A column's name as a formula would have it."""
    return name if name.replace(".", "_").isidentifier() and not name.startswith(".") else f"`{name}`"


def text_among_numbers(column: pd.Categorical) -> str:
    """For a message: the values that keep a column from being numbers, and the remedy."""
    levels = observed_levels(column)
    words = [level for level in levels if isinstance(level, str)]
    # The row that has them may have been dropped, for a missing value in another column.
    odd = [w for w in column.categories if isinstance(w, str) and np.isnan(pd.to_numeric(w, errors="coerce"))]
    remedy = "Read the file with decimal=, thousands= or na_values=, or mend them and convert with pandas.to_numeric."
    if len(odd) == 1 and np.flatnonzero(np.asarray(column == odd[0])).tolist() in ([0], []):
        remedy = f"If the first row holds units, read the file with skiprows=[1]. Otherwise: {remedy}"
    elif len(words) < len(levels):
        remedy = (
            f"If they are a Stata or SPSS file's labels, read it with convert_categoricals=False. Otherwise: {remedy}"
        )
    return f"{listing(odd or words, 5)}. {remedy}"
