"""Refuses a design that cannot fit in memory, before any of it is built."""

import os
from functools import cache

from sailmodels.errors import SailError


@cache
def _installed_bytes() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not say.
        return 256e9


def check_memory(n_values: float, what: str, remedy: str) -> None:
    if 8 * n_values > _installed_bytes():
        raise SailError(
            f"{what} needs {8 * n_values / 1e9:,.0f} GB, and this machine has "
            f"{_installed_bytes() / 1e9:,.0f} GB of memory. {remedy}"
        )
