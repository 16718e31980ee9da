"""Numbers as journals print them. Every table, plot and sentence of an analysis takes its text from here."""

from typing import NamedTuple

import numpy as np


class Interval(NamedTuple):
    estimate: str
    limits: str

    def __str__(self) -> str:
        return f"{self.estimate} ({self.limits})" if self.limits else self.estimate


def fixed(value: float, decimals: int) -> str:
    """With thousands apart, and never as a negative zero. An error of arithmetic does not decide a tie."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "∞" if value > 0 else "-∞"
    if abs(value) >= 1e12 or decimals > 8:
        return f"{value:.2e}"
    return f"{round(round(value, decimals + 9), decimals) + 0.0:,.{max(decimals, 0)}f}"


def measured(value: float, decimals: int) -> str:
    """A covariate's value. Four digits have no comma, since they may be a year."""
    text = fixed(value, decimals)
    return text.replace(",", "") if abs(value) < 1e4 else text


def percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{fixed(100 * share, int(share < 0.0995))}%"


def decimals_for(spread: float) -> int:
    """As many as give a spread two significant digits."""
    return max(1 - int(np.floor(np.log10(float(f"{spread:.2g}")))), 0) if 0 < spread < np.inf else 2


def ratio(value: float, more: int = 0) -> str:
    if value < 0.001 or value > 1000:
        return "<0.001" if value < 1 else ">1,000"
    return fixed(value, more + (3 if value < 0.0995 else 2 if value < 9.995 else 1 if value < 99.95 else 0))


def interval(estimate: float, lower: float, upper: float, is_ratio: bool, margin: float | None = None) -> Interval:
    """A difference has two digits of its margin, or of one that is given.

    A ratio has two decimals, or more to tell its limits apart.
    """
    if np.isnan(estimate):
        return Interval("not estimable", "")
    if np.isnan(lower):
        return Interval(
            ratio(estimate) if is_ratio else fixed(estimate, decimals_for(abs(estimate) / 10)), "no interval"
        )
    if is_ratio:
        more = min(max(decimals_for(upper - lower) - 3, 0), 4) if estimate > 0.0995 else 0
        texts = [ratio(value, more) for value in (estimate, lower, upper)]
    else:
        texts = [fixed(value, decimals_for(margin or (upper - lower) / 2)) for value in (estimate, lower, upper)]
    return Interval(texts[0], f"{texts[1]} to {texts[2]}")


def pvalue(value: float) -> str:
    """Two decimals; three below 0.01, and where two would read 0.05."""
    if np.isnan(value):
        return ""
    if value < 0.001 or value > 0.99:
        return "<0.001" if value < 0.001 else ">0.99"
    return f"{value:.3f}" if value < 0.01 or 0.045 <= value < 0.055 else f"{value:.2f}"


def p_equals(value: float) -> str:
    text = pvalue(value)
    if not text:
        return "no p-value"
    return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"


def number_needed(estimate: float, lower: float, upper: float) -> Interval:
    """As Altman (1998) writes it. A negative upper limit is a number needed for the opposite effect."""

    def shown(value: float) -> str:
        return fixed(abs(value), int(abs(value) < 10))

    if np.isnan(lower):
        return Interval(shown(estimate), "no interval")
    return Interval(
        shown(estimate),
        f"{shown(lower)} to {shown(upper)}" if upper > 0 else f"{shown(lower)} to ∞ to {shown(upper)} for the opposite",
    )


def level_of(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"
