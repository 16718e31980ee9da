"""The summary of a placebo check."""

import pandas as pd

from sailmodels.analysis.placebo.check import PlaceboCheck
from sailmodels.errors import counted, in_words

from .document import Document, Table

FINDING_WORDS = {"effect": "an effect", "heterogeneity": "an effect that varies", "any term": "a named modifier"}
_BLIND_SPOTS = (
    "The check cannot see a confounder that was not measured, or one that the exposure's model missed, since the "
    "placebo is drawn from that model. Nor does it show how well a real effect is estimated."
)


def summarise_placebo(check: PlaceboCheck) -> Document:
    table = check.table.dropna()
    rows = [
        [
            FINDING_WORDS[row.Index].capitalize(),
            f"{row.rate:.1%}",
            f"{row.ci_lower:.1%} to {row.ci_upper:.1%}",
            f"{100 * check.alpha:g}%",
        ]
        for row in table.itertuples()
    ]
    rates = Table("False findings with a placebo exposure", ["Finding", "Rate", "95% CI", "Nominal"], rows, "lrrr")
    return Document([rates], [_BLIND_SPOTS], [_what_was_done(check), _verdict(check, table)])


def _what_was_done(check: PlaceboCheck) -> str:
    refused = check.draws["error"].notna().sum()
    text = (
        f"The whole analysis was run again on the real outcomes and covariates, with "
        f"{counted(len(check.draws), 'placebo exposure')} drawn {check.assigned}. A placebo has no effect on anyone, "
        f"so every finding is false."
    )
    return f"{text} {counted(refused, 'draw')} could not be analysed." if refused else text


def _verdict(check: PlaceboCheck, table: pd.DataFrame) -> str:
    nominal = f"the nominal {100 * check.alpha:g}%"
    if table.empty:
        return "No draw had a p-value, so the study is too small for the check."
    if len(high := table.index[table["ci_lower"] > check.alpha]):
        findings = in_words([FINDING_WORDS[finding] for finding in high])
        return f"Findings of {findings} came more often than {nominal}. Do not trust such p-values in this study."
    verdict = f"The rates agree with {nominal}"
    if len(low := table.index[table["ci_upper"] < check.alpha]):
        verdict = (
            f"No rate is clearly above {nominal}. Tests of {in_words([FINDING_WORDS[finding] for finding in low])} "
            f"are cautious"
        )
    if table["ci_upper"].max() > 3 * check.alpha:
        return f"{verdict}, but the draws are too few to rule out {table['ci_upper'].max():.0%}."
    return f"{verdict}."
