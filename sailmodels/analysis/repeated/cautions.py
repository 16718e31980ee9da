"""What makes an analysis of repeated outcomes doubtful."""

from collections.abc import Iterator

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.caution import Caution, as_level
from sailmodels.design.design import Design
from sailmodels.errors import in_words
from sailmodels.repeated.structures import WORDS
from sailmodels.repeated.working_sample import fallback_words

from .adjusting import people_of
from .moments import visit_name
from .study import CRUDE, PRESPECIFIED


def may_have_visits(design: Design) -> bool:
    """Whether rows that share an id are several outcomes of one person, of which nothing more was said."""
    return "id" in design.roles and design.family.has_intercept and not design.as_declared.working_covariance


def repeated_cautions(adjustment: Adjustment) -> Iterator[Caution]:
    rows, design = adjustment.rows, adjustment.rows.design.as_declared
    person = rows.copies[0].sampling.person
    if (study := rows.study) is not None:
        used = {fit.covariance.name for name in (CRUDE, PRESPECIFIED) for fit in study.textbook(name).fits}
        used |= people_of(adjustment).structures if design.schedule else set()
        for name in (name for name in WORDS if name in used - {design.working_covariance}):
            yield Caution(
                fallback_words(str(design.working_covariance), name),
                "That holds for at least one model. Too few people may have been seen at some visits.",
            )
        for value, visits in study.empty_visits(rows.exposure.usual).items():
            if visits and not rows.is_empty_arm.any():
                yield Caution(
                    "Everyone with $exposure at $level had the same outcome at $visits, so there is no ratio then, and "
                    "no crude or prespecified ratio over all visits.",
                    columns={"exposure": rows.exposure.label},
                    values={
                        "level": as_level(value),
                        "visits": [in_words([visit_name(design, own) for own in visits])] * 2,
                    },
                )
        if (
            design.schedule
            and not (design.visits or design.family.is_least_squares)
            and _are_unequal(study.occasions.person)
        ):
            yield Caution(
                "People have unequal numbers of outcomes, and without planned visits there are no weights for dropout. "
                "The slopes are biased if who leaves depends on their earlier outcomes.",
                "$remedy",
                values={"remedy": ["If the times are planned visits, give them as visit=.", ""]},
            )
    elif (
        may_have_visits(design) and "covariance" not in design.declared and person is not None and _are_unequal(person)
    ):
        remedy = "Give visit= or time=, which allow for that. To keep this analysis, say covariance='independent'."
        yield Caution(
            "The people of $person have unequal numbers of outcomes, and each outcome counts alike (independence GEE). "
            "If who leaves depends on their earlier outcomes, the effect is biased and false modifiers appear.",
            "$remedy",
            {"person": design.roles["id"].label},
            {"remedy": [remedy, ""]},
        )


def _are_unequal(person: Array) -> bool:
    return bool(np.ptp(np.unique(person, return_counts=True)[1]))
