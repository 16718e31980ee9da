"""One look at the data before any fit, for values that cannot be meant. It tells the user, and changes nothing."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import DataWarning, counted, listing, warn
from sailmodels.solver.columns import row_chunks

from .complete import CompleteRows
from .matrices import MatrixValues
from .order import ranks
from .roles import ROLES
from .rows import Rows
from .screening import MISSING_CODE
from .table import Column, plain

_FEWEST_ROWS = 15  # With fewer, no value stands apart from "the rest".
# A lone value is this many times as far from the median as any other, and more where the others have a long tail.
_LONE, _MOST_LONE_SHARE = 6.0, 0.01
# A code lies beyond the other values by this share of their range; by all of it, if it is positive and rare.
_CODE_GAP, _FEWEST_CODED = 0.25, 3
_MOST_LEVELS, _COMMON = 6, 0.05
_COPY = 0.9995  # A correlation that rounding leaves, and that no two measurements reach.
_TREND, _LIKE_A_COPY = 0.99, 0.9
_FEWEST_ON_A_SIDE = 8  # So that a perfect split of the outcome is no accident.
_MOST_UNCALLED, _MOST_ZEROS = 0.2, 0.1
_MOST_WEIGHT = 0.25
_SUSPECTS, _MOST_TOLD, _SAMPLED = 5, 5, 1000


def warn_of_implausible_values(complete: CompleteRows, rows: Rows, exposures: list[str]) -> None:
    n = len(complete) // complete.n_copies
    if n < _FEWEST_ROWS:
        return
    numbers = {name: own.reshape(-1, n) for name, own in complete.measured.items() if isinstance(own, np.ndarray)}
    odd: dict[str, str] = {}
    for copy in range(complete.n_copies):
        unseen = {
            name: own[copy]
            for name, own in numbers.items()
            if name not in odd and (copy == 0 or (own[copy] != own[0]).any())
        }
        odd |= _odd_values(_chunks(unseen, n), complete.index[complete.source[:n]])
    found = list(odd.values())
    values = {name: column[: rows.n_records] for name, column in rows.values.items()}
    factors = {name: column for name, column in values.items() if isinstance(column, pd.Categorical)}

    def copies_of(y: Array | None, role: str) -> list[str]:
        if y is None or rows.n_records < _FEWEST_ROWS:
            return []
        chunks = _chunks({name: column for name, column in values.items() if name not in factors}, rows.n_records)
        return list(_copies(chunks, factors, y[: rows.n_records], complete.roles[role].label, exposures))

    known_at_entry = copies_of(rows.outcome.entry, "time")  # As the period of a split follow-up is.
    found += copies_of(rows.outcome.y, "outcome")
    found += [message for message in copies_of(rows.outcome.time, "time") if message not in known_at_entry]
    found += _coded_labels(complete, n)
    if "weights" in complete.roles:
        found += _dominant_weight(complete)
    _tell(found)


def warn_of_implausible_matrix(rows: Rows, names: list[str], is_genotype: Array, outcome: str) -> None:
    """A matrix that is too large to copy. Genotypes, whose calls are known to be sound, are passed over."""
    assert isinstance(rows.values, MatrixValues)
    raw, positions = rows.values.raw, np.flatnonzero(~is_genotype)

    def chunks() -> Iterator[tuple[list[str], Array]]:
        for part in row_chunks(len(positions), len(rows)):
            yield [names[position] for position in positions[part]], raw.take(positions[part])

    odd = _odd_values(chunks(), rows.index[rows.source])
    _tell([*odd.values(), *_copies(chunks(), {}, rows.outcome.y, outcome, [])])


def warn_of_codes(columns: Mapping[str, Column], index: pd.Index) -> None:
    """In new rows, or in a column that the model lacks. There, a value that is merely far out may be meant."""
    if len(index) < _FEWEST_ROWS:
        return
    numbers = {}
    for name, column in columns.items():
        if isinstance(column, np.ndarray) and not (is_absent := np.isnan(column)).all():
            numbers[name] = np.where(is_absent, np.nanmedian(column), column) if is_absent.any() else column
    _tell(list(_odd_values(_chunks(numbers, len(index)), index, only_codes=True).values()))


def _tell(found: list[str]) -> None:
    for message in found[:_MOST_TOLD]:
        more = len(found) - _MOST_TOLD if message is found[:_MOST_TOLD][-1] else 0
        warn(f"{message} {counted(more, 'more column')} may have such faults." if more > 0 else message, DataWarning)


def _chunks(columns: Mapping[str, Column], n: int) -> Iterator[tuple[list[str], Array]]:
    names = list(columns)
    for part in row_chunks(len(names), n):
        yield names[part], np.array([columns[name] for name in names[part]])


def _odd_values(chunks: Iterator[tuple[list[str], Array]], index: pd.Index, only_codes: bool = False) -> dict[str, str]:
    """A message for each column that has some."""
    found = {}
    for names, columns in chunks:
        for place in np.flatnonzero(_are_counts_with_minus_one(columns)):
            found[names[place]] = _odd_message(names[place], columns[place], np.array([-1.0]), True, index)
        for name, column in ((names[place], columns[place]) for place in np.flatnonzero(_has_a_gap(columns))):
            distinct, counts = np.unique(column, return_counts=True)
            for side in (1, -1):
                n_odd, is_code = _beyond_the_rest(side * distinct[::side], counts[::side], side)
                if n_odd and (is_code or not only_codes):
                    found[name] = _odd_message(name, column, distinct[::side][-n_odd:], is_code, index)
                    break
    return found


def _are_counts_with_minus_one(columns: Array) -> Array:
    """A −1 for "missing" leaves no gap below genotypes, counts or flags. A signed score is about as often −1 as 1."""
    found = (columns.min(axis=1) == -1) & (columns.max(axis=1) > 0)
    some = columns[found]
    share = np.mean(some == -1, axis=1)
    is_rare = (some.max(axis=1) == 2) | (3 * share < np.mean(some > 0, axis=1))
    found[found] = (some % 1 == 0).all(axis=1) & (some == 0).any(axis=1) & (share < _MOST_UNCALLED) & is_rare
    return np.asarray(found)


def _coded_labels(complete: CompleteRows, n_records: int) -> Iterator[str]:
    """A cluster, a stratum or a person whose number is a code for a missing value."""
    for role in (role for role in complete.roles if ROLES[role].holds_labels):
        column = complete.column(role)[:n_records]
        if isinstance(column, pd.Categorical) and column.categories.dtype.kind in "fiu":
            labels, sizes = (
                np.asarray(column.categories, float),
                np.bincount(column.codes, minlength=len(column.categories)),
            )
            labels, sizes = labels[sizes > 0], sizes[sizes > 0]
            for end in (labels.argmin(), labels.argmax()) if len(labels) > 2 else ():
                code, rest = labels[end], np.delete(labels, end)
                is_apart = code < 0 <= rest.min() or code - rest.max() > max(np.ptp(rest), 10)
                if is_apart and sizes[end] > 1 and MISSING_CODE.fullmatch(f"{code:.12g}"):
                    yield (
                        f"{complete.roles[role].label!r} is {code:g} in {counted(sizes[end], 'row')}. That looks like "
                        "a code for a missing value, and those rows are taken to belong together. If it is not meant, "
                        "mend it or set it to NaN."
                    )


def _has_a_gap(columns: Array) -> Array:
    """A quick sieve, on some rows and the extremes: whether a sixth of a column's range is empty."""
    some = np.sort(
        np.column_stack([columns[:, :: max(columns.shape[1] // _SAMPLED, 1)], columns.min(axis=1), columns.max(axis=1)])
    )
    gaps = np.diff(some)
    largest = gaps.max(axis=1)
    is_even = ((gaps == 0) | (gaps == largest[:, None])).all(axis=1)  # As 0, 1 and 2 are.
    return np.asarray((largest > (some[:, -1] - some[:, 0]) / 6) & ~is_even)


def _beyond_the_rest(distinct: Array, counts: Array, side: int) -> tuple[int, bool]:
    """How many of the highest values cannot be meant, and whether they are codes. `side` restores their signs."""
    has_fraction = distinct != np.floor(distinct)
    for n_odd in range(1, min(len(distinct) - 2, 10) + 1):
        rest, least, n_rows = distinct[:-n_odd], distinct[-n_odd], counts[-n_odd:].sum()
        gap, value = (least - rest[-1]) / (rest[-1] - rest[0]), side * least
        is_level = len(rest) <= _MOST_LEVELS and rest[0] in (0, 1) and (np.diff(rest) == 1).all() and value in (7, 8, 9)
        is_measured = np.count_nonzero(has_fraction[:-n_odd]) > 0.9 * len(rest)  # Then a whole number is no accident.
        digits = (7, 8, 9) if is_level else (9,) if is_measured and n_rows >= _FEWEST_CODED else ()
        are_codes = all(MISSING_CODE.fullmatch(f"{odd:.12g}") or odd in digits for odd in side * distinct[-n_odd:])
        if is_level:  # A count thins out towards its largest value; the levels of a question do not.
            is_apart = least - rest[-1] > (2 if counts[-n_odd - 1] >= _COMMON * counts.sum() else 6)
        elif value <= -7 and rest[-1] > 0:  # Among values of both signs, as z-scores are.
            is_apart = side < 0 and gap > (_CODE_GAP if is_measured or n_rows >= _FEWEST_CODED else 1.0)
        elif value < 0:
            is_apart = side < 0 and rest[-1] <= 0 and (gap > _CODE_GAP or value <= -7) and value + rest[-1] < -1
        else:
            is_apart = (
                side > 0
                and gap > (_CODE_GAP if n_rows >= _FEWEST_CODED else 1.0)
                and not MISSING_CODE.fullmatch(f"{rest[-1]:.12g}")
            )
        if are_codes and (is_apart or (abs(value) > 9 and gap > _LONE / 2)):
            return n_odd, True
        is_far_zero = value == 0 and side < 0 and n_odd == 1 and len(rest) > _FEWEST_ROWS and gap > _CODE_GAP
        if is_far_zero and n_rows < _MOST_ZEROS * counts.sum():  # As among weights. A dose's zeros are many, or near.
            return n_odd, True
        if gap <= (_LONE - 1) / 2:  # It cannot be lone.
            continue
        median, quartile = np.quantile(rest, [0.5, 0.75])
        tail = (rest[-1] - median) / (quartile - median)
        is_small_count = abs(value) < 10 and not has_fraction.any()
        is_rare = n_rows <= max(2, _MOST_LONE_SHARE * counts.sum()) and not is_small_count
        if is_rare and least - median > max(_LONE, tail) * max(rest[-1] - median, np.ptp(rest) / 2):
            return n_odd, False
    return 0, False


def _odd_message(name: str, column: Array, odd: Array, is_code: bool, index: pd.Index) -> str:
    is_odd = np.isin(column, odd)
    where = f"{counted(is_odd.sum(), 'row')} (index {listing(index[is_odd], 5)})"
    cause = "looks like a code for a missing value" if is_code else "may be a slip, or in other units"
    return (
        f"Column {name!r} is {listing(map(plain, odd))} in {where}, while all its other values lie between "
        f"{column[~is_odd].min():g} and {column[~is_odd].max():g}. That {cause}, and it is taken as a real value. "
        f"If it is not meant, mend it or set it to NaN."
    )


def _copies(
    chunks: Iterator[tuple[list[str], Array]], factors: Mapping[str, Column], y: Array, label: str, exposures: list[str]
) -> Iterator[str]:
    """Only the numbers that correlate most with the outcome can be made from it."""
    suspects: list[tuple[float, str, Array]] = []
    centred = (y - y.mean()) / (np.abs(y - y.mean()).max() or 1.0)
    for names, columns in chunks:
        with np.errstate(all="ignore"):
            deviations = columns - columns.mean(axis=1, keepdims=True)
            sizes = np.nan_to_num(np.abs(deviations @ centred) / np.sqrt(np.einsum("ij,ij->i", deviations, deviations)))
        suspects += [(sizes[place], names[place], columns[place].copy()) for place in np.argsort(-sizes)[:_SUSPECTS]]
    least = 0.2 * np.linalg.norm(centred)
    strongest = [
        suspect[1:] for suspect in sorted(suspects, key=lambda suspect: -suspect[0])[:_SUSPECTS] if suspect[0] > least
    ]
    for name, column in [*strongest, *factors.items()]:
        is_copy = _is_copy(column, y) if isinstance(column, np.ndarray) else _splits(np.asarray(column.codes), y)
        if is_copy and (name not in exposures or _is_same(column, y)):
            yield (
                f"Column {name!r} gives the outcome {label!r} away: it seems to be a copy of it, or one was made from "
                f"the other. With it in the model, nothing is left for the rest to explain, and every result is void. "
                f"Leave it out."
            )


def _is_same(column: Column, y: Array) -> bool:
    """An exposure may well part the outcomes, as in an experiment. It may not be the outcome itself."""
    return isinstance(column, np.ndarray) and _correlation(column, y) > _COPY


def _correlation(first: Array, second: Array) -> float:
    """Of the steps from row to row, since any two series that grow with time correlate."""
    with np.errstate(all="ignore"):
        return float(
            np.nan_to_num(
                abs(np.corrcoef(*(np.diff(values / np.abs(values).max()) for values in (first, second)))[0, 1])
            )
        )


def _is_copy(column: Array, y: Array) -> bool:
    if len(y) > 2 * _SAMPLED and not _may_be_copy(column[:: len(y) // _SAMPLED], y[:: len(y) // _SAMPLED]):
        return False
    y_ranks = _ranks(y)
    is_trend = abs(np.corrcoef(y_ranks, np.arange(len(y)))[0, 1]) > _TREND
    if _is_same(column, y) or (_correlation(_ranks(column), y_ranks) > _COPY and not is_trend):
        return True
    return _splits(pd.factorize(column)[0], y) or _splits(pd.factorize(y)[0], column)


def _may_be_copy(column: Array, y: Array) -> bool:
    """A quick sieve, on some rows."""
    if any(_are_apart(pd.factorize(first)[0], second) for first, second in ((column, y), (y, column))):
        return True
    return max(_correlation(_ranks(column), _ranks(y)), _correlation(column, y)) > _LIKE_A_COPY


def _ranks(values: Array) -> Array:
    return ranks(values, np.ones(len(values)))


def _splits(level: Array, values: Array) -> bool:
    """Whether a few levels cut some values into ranges that do not overlap."""
    sizes = np.bincount(level)
    if not 2 <= np.count_nonzero(sizes) <= _MOST_LEVELS or sizes.sum() - sizes.max() < _FEWEST_ON_A_SIDE:
        return False
    return _are_apart(level, values)


def _are_apart(level: Array, values: Array) -> bool:
    if len(levels := np.flatnonzero(np.bincount(level))) > _MOST_LEVELS:
        return False
    ranges = sorted((values[level == number].min(), values[level == number].max()) for number in levels)
    return all(first[1] < second[0] for first, second in itertools.pairwise(ranges))


def _dominant_weight(complete: CompleteRows) -> Iterator[str]:
    weights = complete.numbers("weights")[: len(complete) // complete.n_copies]
    share = weights.max() / weights.sum()
    if share > max(_MOST_WEIGHT, 10 / len(weights)):
        row = complete.name_rows(np.arange(len(complete)) == weights.argmax())
        yield (
            f"The weight {complete.roles['weights'].label!r} gives {share:.0%} of its total to {row}, so the results "
            f"are mostly that row's. If it is not meant, mend it; otherwise consider trimming the weights."
        )
