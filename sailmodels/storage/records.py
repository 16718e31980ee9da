"""Which class each record of today's schema stands for. Only this file knows both the format's names and the code's."""

from typing import Any

from sailmodels._types import Array
from sailmodels.analysis.discoveries import Discoveries
from sailmodels.data.variables import Variable
from sailmodels.design.design import RoleSpec
from sailmodels.fitted.statistics import Likelihood, Statistics, Validation
from sailmodels.formula.expression import Expression
from sailmodels.formula.factors import Coding
from sailmodels.formula.splines import Spline
from sailmodels.formula.terms import Combination, Factor, IndexTerm, Term
from sailmodels.tuning.options import PathOptions
from sailmodels.tuning.search import Search

from . import version4 as schema
from .schema import Record

_CLASSES: dict[type[Record], Any] = {
    schema.Expression: Expression,
    schema.Spline: Spline,
    schema.Coding: Coding,
    schema.Factor: Factor,
    schema.Term: Term,
    schema.IndexTerm: IndexTerm,
    schema.Combination: Combination,
    schema.Role: RoleSpec,
    schema.Variable: Variable,
    schema.Statistics: Statistics,
    schema.Validation: Validation,
    schema.Options: PathOptions,
    schema.Search: Search,
    schema.Likelihood: Likelihood,
    schema.Selection: Discoveries,
}
_MOST_KNOTS = 5000
_RECORDS = {kind: record for record, kind in _CLASSES.items()}


def is_recorded(kind: Any) -> bool:
    return kind in _RECORDS


def record_of(value: Any) -> Record | None:
    """The record that stands for an object, if one does."""
    kind = _RECORDS.get(type(value))
    return None if kind is None else kind(keys_of(kind, value))


def keys_of(kind: type[Record], value: Any, **given: Any) -> dict[str, Any]:
    """The schema says what is written. If an attribute is renamed, map the file's key to it here and in `built`."""
    return {key: given[key] if key in given else getattr(value, key) for key in kind.keys_and_types()}


def built(value: Any) -> Any:
    """A file's content, with each record made into its object."""
    if isinstance(value, list | tuple):
        return type(value)(map(built, value))
    if not isinstance(value, dict):
        return value
    parts = {key: built(item) for key, item in value.items()}
    made = _CLASSES[type(value)](**parts) if isinstance(value, Record) else parts
    return _checked(made) if isinstance(made, Spline) else made


def _checked(spline: Spline) -> Spline:
    """SciPy's fast evaluator trusts its input, so a file's must be shown sound."""
    from scipy.interpolate import BSpline

    knots: Array = spline.knots
    if len(knots) > _MOST_KNOTS or not 1 <= spline.degree <= 20:
        raise ValueError("a spline has too many knots, or no degree")
    BSpline(knots, spline.coefficients, spline.degree)
    if knots.dtype != float or spline.coefficients.dtype != float or spline.coefficients.ndim != 2:
        raise ValueError("a spline has arrays of the wrong kind")
    return spline
