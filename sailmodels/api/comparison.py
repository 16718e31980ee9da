"""Several fits side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from sailmodels.errors import SailError

from .results import SailResults

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def compare(fits: Mapping[str, SailResults]) -> "Summary":
    """A summary with a column for each named fit: its settings, its fit, and the size of each selected effect.

    Examples
    --------
    >>> from sailmodels import datasets, sail
    >>> model = sail("y ~ bs(X1) + bs(X2) | E", datasets.simulate("toy").data)
    >>> table = compare({"strong": model.fit(), "none": model.fit(heredity="none")})
    >>> "Held-out deviance" in table.as_text()
    True
    """
    from sailmodels.report.tables.comparison import compare_fits

    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, SailResults) for fit in fits.values()):
        raise SailError(
            "compare() takes a dict of results by name, such as compare({'strong': first, 'weak': second})."
        )

    return compare_fits({name: results._fit for name, results in fits.items()})
