"""The simulations of the SAIL paper (Bhatnagar et al.), with their truth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ._checks import count, number
from ._types import Array
from .errors import check_choice

__all__ = ["SCENARIOS", "Simulation", "simulate"]

Curve = Callable[[Array], Array]


def _f1(x: Array) -> Array:
    return 5 * x


def _f2(x: Array) -> Array:
    return 3 * (2 * x - 1) ** 2


def _f3(x: Array) -> Array:
    return 4 * np.sin(2 * np.pi * x) / (2 - np.sin(2 * np.pi * x))


def _f4(x: Array) -> Array:
    s, c = np.sin(2 * np.pi * x), np.cos(2 * np.pi * x)
    return 6 * (0.1 * s + 0.2 * c + 0.3 * s**2 + 0.4 * c**3 + 0.5 * s**3)


_Line = np.polynomial.Polynomial
_TOY_CURVE = 2 * _Line([-1, 2]) ** 3
_SMOOTH: dict[str, Curve] = {"X1": _f1, "X2": _f2, "X3": _f3, "X4": _f4}
_MODIFIERS: dict[str, Curve] = {"X3": _f3, "X4": _f4}
_LINES: dict[str, Curve] = {"X1": _Line([0, 5]), "X2": _Line([3, 3]), "X3": _Line([0, 4]), "X4": _Line([-12, 6])}
# Main effects, the exposure's coefficient, and the curves that the exposure multiplies.
_SIGNALS: dict[str, tuple[dict[str, Curve], float, dict[str, Curve]]] = {
    "1a": (_SMOOTH, 2.0, _MODIFIERS),
    "1b": ({"X1": _f1, "X2": _f2}, 2.0, _MODIFIERS),
    "1c": ({}, 0.0, _MODIFIERS),
    "2": (_LINES, 2.0, {"X3": _LINES["X3"], "X4": _LINES["X4"]}),
    "3": (_SMOOTH, 2.0, {}),
    "toy": ({"X1": _Line([0, -3]), "X2": _TOY_CURVE}, 1.75, {"X2": 1.5 * _TOY_CURVE}),
}
SCENARIOS = tuple(_SIGNALS)


@dataclass(frozen=True)
class Simulation:
    """Simulated data and the truth behind it.

    Attributes
    ----------
    data : DataFrame
        `y`, `E`, and `X1` to `Xp`.
    signal : Series
        The mean of `y`: Σ main_effects(X) + E·(exposure_coefficient + Σ interactions(X)).
    noise_sd : float
    main_effects, interactions : dict
        The true curves, by covariate.
    exposure_coefficient : float
    """

    data: pd.DataFrame
    signal: pd.Series
    noise_sd: float
    main_effects: dict[str, Curve]
    interactions: dict[str, Curve]
    exposure_coefficient: float

    @property
    def true_terms(self) -> list[str]:
        """The effects in the signal, such as "X1", "E" and "X3:E"."""
        return [*self.main_effects, *["E"] * bool(self.exposure_coefficient), *(f"{x}:E" for x in self.interactions)]


def simulate(
    scenario: str | int,
    *,
    n: int | None = None,
    p: int | None = None,
    seed: int | None = 0,
    snr: float = 2,
    correlation: float = 0,
) -> Simulation:
    """Draw one data set.

    Parameters
    ----------
    scenario : {"1a", "1b", "1c", "2", "3", "toy"}
        Strong heredity, weak heredity, interactions only, linear effects, main effects only, or the toy example
        with its binary exposure.
    n, p : int
        Rows and covariates. The paper's by default: 200 and 1,000, or 100 and 20 for the toy.
    seed : int
    snr : float
        The variance of the signal over that of the noise.
    correlation : float
        t in X = (z + t·u)/(1 + t). X1 to X4 share one u and the rest another, for a correlation of t²/(1 + t²).

    Returns
    -------
    Simulation
        The data, with the true curves.

    References
    ----------
    Bhatnagar SR, Lu T, Lovato A, et al. A sparse additive model for high-dimensional interactions with an exposure
    variable. Comput Stat Data Anal 2023;179:107624.

    Examples
    --------
    >>> simulate("1c", n=50, p=5, seed=1).true_terms
    ['X3:E', 'X4:E']
    """
    scenario = str(scenario)
    check_choice("scenario", scenario, SCENARIOS)
    is_toy = scenario == "toy"
    n = count("n", (100 if is_toy else 200) if n is None else n, 2)
    p = count("p", (20 if is_toy else 1000) if p is None else p, 2 if is_toy else 4)
    snr = number("snr", snr, lambda value: value > 0, "above 0")
    correlation = number("correlation", correlation, lambda value: 0 <= value < np.inf, "of 0 or more")
    random = np.random.default_rng(seed)

    def truncated_normal(low: float, high: float, size: int | tuple[int, int]) -> Array:
        return ndtri(random.uniform(ndtr(low), ndtr(high), size))

    x, common = truncated_normal(0, 1, (p, n)), truncated_normal(0, 1, (2, n))
    x[:4] += correlation * common[0]
    x[4:] += correlation * common[1]
    x /= 1 + correlation
    exposure = random.integers(0, 2, n).astype(float) if is_toy else truncated_normal(-1, 1, n)
    covariates = pd.DataFrame(x.T, columns=[f"X{j + 1}" for j in range(p)], copy=False)
    mains, coefficient, interactions = _SIGNALS[scenario]

    def total(curves: dict[str, Curve]) -> Array:
        return sum((curve(covariates[name].to_numpy()) for name, curve in curves.items()), np.zeros(n))

    signal = total(mains) + exposure * (coefficient + total(interactions))
    noise_sd = float(np.sqrt(signal.var(ddof=1) / snr))
    data = pd.concat(
        [pd.DataFrame({"y": signal + noise_sd * random.standard_normal(n), "E": exposure}), covariates], axis=1
    )
    return Simulation(data, pd.Series(signal, name="signal"), noise_sd, dict(mains), dict(interactions), coefficient)
