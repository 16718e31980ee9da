"""Sparse additive interaction learning (SAIL): which covariates matter, with what shape, and which of them
change the effect of an exposure.

The names here, `sailmodels.datasets` and `sailmodels.sklearn` are public. Everything else is internal.
"""

from . import datasets
from ._version import __version__
from .api.analysis import SailAnalysis
from .api.benefit import SailBenefit
from .api.comparison import SailComparison, compare
from .api.dropout import SailDropoutSensitivity
from .api.imputations import SailImputations
from .api.inference import SailInference
from .api.interaction_table import InteractionTable
from .api.loading import load
from .api.mediation import SailMediation
from .api.model import Sail, sail
from .api.path import SailPath
from .api.placebo import SailPlaceboCheck
from .api.prediction import SailPrediction
from .api.results import SailResults
from .api.scan import SailScan
from .api.screening import SailScreen, screen
from .api.stability import SailStability
from .api.unmeasured import SailUnmeasured
from .errors import ConvergenceWarning, DataWarning, ExtrapolationWarning, SailError, SailWarning, SeparationWarning
from .estimation.interaction_table import additive_interaction

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "InteractionTable",
    "Sail",
    "SailAnalysis",
    "SailBenefit",
    "SailComparison",
    "SailDropoutSensitivity",
    "SailError",
    "SailImputations",
    "SailInference",
    "SailMediation",
    "SailPath",
    "SailPlaceboCheck",
    "SailPrediction",
    "SailResults",
    "SailScan",
    "SailScreen",
    "SailStability",
    "SailUnmeasured",
    "SailWarning",
    "SeparationWarning",
    "__version__",
    "additive_interaction",
    "compare",
    "datasets",
    "load",
    "sail",
    "screen",
]
