"""The solver's way to each family's kernel."""

from sailmodels._types import Array
from sailmodels.compiled.compiling import kernel
from sailmodels.compiled.references import by_value

from .binomial import BINOMIAL, binomial_loss
from .efron import efron_loss
from .gaussian import GAUSSIAN, gaussian_loss
from .matched import MATCHED, matched_loss
from .negbin import NEGBIN, negbin_loss
from .poisson import POISSON, poisson_loss
from .response import Response


@kernel
def evaluate_loss(reference: Response, eta: Array, losses: Array, residual: Array, curvature: Array) -> float:
    """Return the loss at offset + eta, and write its parts. See `Response`."""
    response = by_value(reference)  # As Python passes it, so each family's kernel is compiled once.
    if response.family == GAUSSIAN:
        gaussian_loss(response, eta, losses, residual, curvature)
    elif response.family == BINOMIAL:
        binomial_loss(response, eta, losses, residual, curvature)
    elif response.family == POISSON:
        poisson_loss(response, eta, losses, residual, curvature)
    elif response.family == NEGBIN:
        negbin_loss(response, eta, losses, residual, curvature)
    elif response.family == MATCHED:
        matched_loss(response, eta, losses, residual, curvature)
    else:
        efron_loss(response, eta, losses, residual, curvature)
    total = 0.0
    for i in range(len(losses)):
        total += losses[i]
    return total
