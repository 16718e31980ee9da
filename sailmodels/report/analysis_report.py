"""The content of an analysis's report, in the order of a paper's results."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from typing import Any

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.description.balance import OVERLAP
from sailmodels.analysis.description.missing import COMPLETE_CASES, MISSING
from sailmodels.analysis.description.table_one import DESCRIPTION
from sailmodels.analysis.doses.categories import DOSE_CATEGORIES
from sailmodels.analysis.doses.curve import DOSE_CURVE
from sailmodels.analysis.effects.components import COMPONENTS
from sailmodels.analysis.effects.estimators import EFFECTS
from sailmodels.analysis.effects.evalue import EVALUES
from sailmodels.analysis.effects.means import MEANS
from sailmodels.analysis.effects.ordered import LEVEL_CHANCES
from sailmodels.analysis.modifiers.subgroups import RISK_GROUPS
from sailmodels.analysis.modifiers.tests import HETEROGENEITY
from sailmodels.analysis.repeated.visits import VISITS
from sailmodels.analysis.survival.competing import COMPETING
from sailmodels.analysis.survival.hazards import PROPORTIONAL_HAZARDS
from sailmodels.analysis.survival.standardized import SURVIVAL
from sailmodels.analysis.topic import Topic
from sailmodels.analysis.topics import account_of, all_cautions
from sailmodels.analysis.weighting.weighted import WEIGHTED
from sailmodels.design.naming import outcome_name
from sailmodels.errors import NotApplicable
from sailmodels.report.render.content import Block, Content, Heading, Paragraph, notes
from sailmodels.report.sections import checks, effects, modifiers, participants, parts, visits
from sailmodels.report.sections.options import ReportOptions
from sailmodels.report.tables.analysis_summary import settings
from sailmodels.report.tables.document import Table
from sailmodels.report.text.findings import answer, assumptions
from sailmodels.report.text.references import references
from sailmodels.report.text.reproducing import reproducing_analysis

from .render.content import absence

_Section = Callable[[Analysis, ReportOptions], Iterable[Block]]

# A section is shown where its topic applies. Where that could not be worked out, the report says so.
_SECTIONS: list[tuple[Topic[Any], _Section]] = [
    (DOSE_CURVE, effects.dose_curve),
    (DOSE_CATEGORIES, effects.dose_categories),
    (DESCRIPTION, participants.description),
    (EFFECTS, effects.effects),
    (MEANS, lambda *_: ()),  # These two are in the last section's tables.
    (WEIGHTED, lambda *_: ()),
    (COMPONENTS, parts.components),
    (VISITS, visits.visits),
    (LEVEL_CHANCES, effects.level_chances),
    (PROPORTIONAL_HAZARDS, effects.proportional_hazards),
    (COMPETING, effects.competing),
    (SURVIVAL, effects.survival),
    (HETEROGENEITY, modifiers.heterogeneity),
    (RISK_GROUPS, modifiers.risk_groups),
    (EVALUES, checks.evalues),
    (OVERLAP, checks.overlap),
    (MISSING, participants.missing),
    (COMPLETE_CASES, participants.complete_cases),
]


def analysis_report(analysis: Analysis, options: ReportOptions) -> Content:
    if options.horizon is not None:
        analysis.plan.outcome.check_has_times("horizon= needs")
    # The Methods work their topics out from the first, so the sections start from the last.
    with analysis.runner.beside(partial(account_of, analysis)) as account:
        sections = [_blocks(analysis, options, *section) for section in reversed(_SECTIONS)]
    design, methods = analysis.design, account().methods
    blocks: list[Block] = [
        Heading("Findings"),
        *(Paragraph(text, "lead") for text in answer(analysis, options.scale and options.scale_for(analysis))),
        *(Paragraph(f"Warning: {caution.for_reader(design)}", "warning") for caution in all_cautions(analysis)),
        Paragraph(assumptions(analysis)),
        *chain(*reversed(sections)),
    ]
    included = [block for section in options.included for block in section()]
    cited = " ".join([methods, *(block.text for block in [*blocks, *included] if isinstance(block, Paragraph))])
    blocks += [
        *included,
        *checks.sensitivity_analyses(analysis, options.sensitivity, options.scale),
        *(checks.placebo(options.check) if options.check else ()),
        Heading("Methods"),
        *map(Paragraph, methods.split("\n\n")),
        Heading("References"),
        *notes(*references(cited)),
        Heading("Appendix: settings and code"),
        Table("Settings", None, settings(analysis), "ll"),
        Paragraph(reproducing_analysis(analysis), "code"),
    ]
    return Content(str(options.title or f"The effect of {analysis.exposure.name} on {outcome_name(design)}"), blocks)


def _blocks(analysis: Analysis, options: ReportOptions, topic: Topic[Any], section: _Section) -> list[Block]:
    if (obstacle := analysis.obstacle(topic)) is None:
        return list(section(analysis, options))
    return [] if isinstance(obstacle, NotApplicable) else [absence(topic.title, obstacle)]
