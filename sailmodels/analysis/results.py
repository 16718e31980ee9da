"""An analysis's results by name. Each is worked out when it is first asked for, and is saved under that name."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from sailmodels.data.variables import Variable

from .adjustment.adjustment import Adjustment
from .checks import cautions
from .description.balance import balance
from .description.missing import CompleteCases, complete_cases, missing_table
from .description.table_one import Description, describe
from .doses.categories import DoseCategories, dose_categories
from .doses.curve import DoseCurves, dose_curves, subgroup_curves
from .doses.tests import dose_tests
from .effects.cells import Cells
from .effects.estimators import Effects, average_effects
from .effects.main_effects import selected_main_effects
from .effects.means import arm_means
from .effects.ordered import proportional_odds
from .modifiers.baseline import baseline_variable
from .modifiers.individual import IndividualEffects, fit_individual_effects
from .modifiers.product_terms import product_terms
from .modifiers.subgroups import all_subgroups, risk_groups
from .modifiers.tests import Heterogeneity, heterogeneity_tests
from .survival.competing import competing_ratios
from .survival.curves import SurvivalCurves
from .survival.hazards import proportional_hazards
from .survival.standardized import survival_curves


class Result(NamedTuple):
    kind: Any  # Tables, arrays, plain values, and dataclasses of those. A table's index is not saved.
    compute: Callable[[Adjustment], Any]


# These names, and those of the dataclasses' fields, are in users' files. A field that is added needs a default.
RESULTS = {
    "effects": Result(Effects, average_effects),
    "heterogeneity": Result(Heterogeneity, heterogeneity_tests),
    "balance": Result(pd.DataFrame, balance),
    "cautions": Result(list[str], cautions),
    "proportional_hazards": Result(dict[str, float] | None, proportional_hazards),
    "proportional_odds": Result(dict[str, float] | None, proportional_odds),
    "competing": Result(pd.DataFrame, competing_ratios),
    "subgroups": Result(pd.DataFrame, partial(all_subgroups, "link")),
    "subgroups_difference": Result(pd.DataFrame, partial(all_subgroups, "difference")),
    "subgroups_ratio": Result(pd.DataFrame, partial(all_subgroups, "ratio")),
    "risk_groups": Result(pd.DataFrame, risk_groups),
    "means": Result(pd.DataFrame, arm_means),
    "product_terms": Result(pd.DataFrame, product_terms),
    "main_effects": Result(dict[str, Cells], selected_main_effects),
    "dose_curve": Result(DoseCurves, dose_curves),
    "dose_curves": Result(dict[str, DoseCurves], subgroup_curves),
    "dose_tests": Result(dict[str, float], dose_tests),
    "dose_categories": Result(DoseCategories, dose_categories),
    "baseline": Result(Variable, baseline_variable),
    "individual": Result(IndividualEffects, fit_individual_effects),
    "survival": Result(SurvivalCurves | str, survival_curves),
    "missing": Result(pd.DataFrame, missing_table),
    "complete_cases": Result(CompleteCases | str, complete_cases),
    "description": Result(Description, describe),
}
