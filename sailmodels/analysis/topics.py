"""Every topic; and what is gathered from them all: the Methods, the cautions, and the content of a saved file."""

from functools import partial
from typing import Any

from sailmodels._parallel import Runner, batches
from sailmodels._plain_text import one_line
from sailmodels._version import __version__
from sailmodels.errors import NotApplicable, SailError, in_words

from . import settings
from .analysis import Account, Analysis
from .caution import Caution
from .checks import CAUTIONS
from .description.balance import BALANCE
from .description.missing import COMPLETE_CASES, MISSING
from .description.table_one import CONTROLS, DESCRIPTION
from .doses.categories import DOSE_CATEGORIES
from .doses.curve import DOSE_CURVE, DOSE_CURVES
from .doses.tests import DOSE_TESTS
from .effects.components import COMPONENTS
from .effects.estimators import EFFECTS, estimators_by_variance
from .effects.evalue import EVALUES
from .effects.main_effects import MAIN_EFFECTS
from .effects.means import MEANS
from .effects.ordered import LEVEL_CHANCES, PROPORTIONAL_ODDS
from .effects.unmeasured import UNMEASURED
from .mediation.mediation import MEDIATION
from .modifiers.baseline import BASELINE, BASELINE_SCORE
from .modifiers.individual import INDIVIDUAL
from .modifiers.product_terms import PRODUCT_TERMS
from .modifiers.subgroups import RISK_GROUPS, SUBGROUPS
from .modifiers.tests import HETEROGENEITY, leading_variables
from .repeated.correlation import CORRELATION, INDEPENDENCE
from .repeated.visits import VISITS
from .survival.competing import COMPETING
from .survival.hazards import PROPORTIONAL_HAZARDS
from .survival.periods import PERIODS, USUAL_PERIODS
from .survival.standardized import SURVIVAL
from .topic import DerivedTopic, Question, Topic
from .weighting.weighted import TARGET, WEIGHTED, imbalance, leads

# Each list is a paragraph of the Methods.
_PARAGRAPHS: list[list[Topic[Any]]] = [
    [DESCRIPTION, COMPONENTS, CORRELATION, INDEPENDENCE, VISITS, COMPETING, CAUTIONS],
    [MISSING, COMPLETE_CASES],
    [CONTROLS, BALANCE],
    [EFFECTS, MEANS, LEVEL_CHANCES, SURVIVAL, WEIGHTED, TARGET, MAIN_EFFECTS],
    [DOSE_CURVE, DOSE_CURVES, DOSE_TESTS, DOSE_CATEGORIES],
    [HETEROGENEITY, PRODUCT_TERMS, *SUBGROUPS.values(), BASELINE_SCORE, RISK_GROUPS, INDIVIDUAL],
    [PROPORTIONAL_HAZARDS, USUAL_PERIODS, PROPORTIONAL_ODDS, EVALUES],
]
_QUESTIONS: list[Question[Any]] = [PERIODS, UNMEASURED, MEDIATION]
TOPICS = [*(topic for paragraph in _PARAGRAPHS for topic in paragraph), *(question.topic for question in _QUESTIONS)]
SAVED = {topic.name: topic for topic in TOPICS if not isinstance(topic, DerivedTopic)}


def account_of(analysis: Analysis) -> Account:
    """That of the version which made the analysis."""
    if analysis.account is not None:
        return analysis.account
    paragraphs = [
        [note for topic in topics if topic.notes and analysis.has(topic) for note in topic.notes(analysis)]
        for topics in _PARAGRAPHS
    ]
    paragraphs[-1].append(f"We used sailmodels {__version__}, with seed {analysis.fit.procedure.tuning.seed}.")
    methods = "\n\n".join(one_line(" ".join(notes)) for notes in paragraphs if notes)
    return Account(__version__, methods, settings_of(analysis))


def settings_of(analysis: Analysis) -> list[list[str]]:
    if analysis.account is not None:
        return analysis.account.settings
    tuning = analysis.fit.procedure.tuning
    errors = [f"{in_words(names)}: {words}" for words, names in estimators_by_variance(analysis).items()]
    selection = f"empirical Bayes, beside an adaptive group lasso; {tuning.n_folds} folds, seed {tuning.seed}"
    return [["Selection:", selection], ["Errors:", "; ".join([*errors, *analysis.fit.statistics.pooling])]]


def all_cautions(analysis: Analysis) -> list[Caution]:
    """With that of imbalance, which `analyze()` gives only where the weighted effect leads."""
    found = [found for topic in TOPICS if topic.cautions and analysis.has(topic) for found in topic.cautions(analysis)]
    return found if leads(analysis) else [*found, *imbalance(analysis)]


def work_everything_out(analysis: Analysis) -> None:
    """All that a record without rows is to give. What fails is kept among its failures."""
    if analysis.fit.data is None:
        return
    # Its solver leaves Python to the many small refits of the others.
    with analysis.runner.beside(partial(analysis.obstacle, INDIVIDUAL)):
        for topic in SAVED.values():
            if topic is not INDIVIDUAL:
                analysis.obstacle(topic)
    names = [*leading_variables(analysis)[: settings.MOST_SAVED_CURVES], BASELINE]
    for batch in batches(names, max(settings.MOST_ROWS_IN_CURVES // len(analysis.adjustment.rows), 1)):
        Runner(analysis.runner.n_jobs).map(_work_out_curve, analysis, batch, "Curves", require="sharedmem")


def _work_out_curve(analysis: Analysis, name: str) -> None:
    try:
        analysis.cells(analysis.estimand(name, None, None, "link"))
    except NotApplicable:
        return
    except SailError as error:
        analysis.failures[f"curve along {name}"] = str(error)
