"""Type names shared by the package."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Truth = Callable[..., Any] | None  # A true curve to overlay on a plot.
