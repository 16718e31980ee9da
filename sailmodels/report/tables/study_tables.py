"""Who was studied: the flow of rows, and Table 1."""

import numpy as np
import pandas as pd

from sailmodels._rounding import decimals_for, fixed, measured
from sailmodels._types import Array
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.description.balance import OVERLAP
from sailmodels.analysis.description.table_one import COUNT, MEAN
from sailmodels.analysis.repeated.people import NOT_SEEN
from sailmodels.data.gaps import LOST
from sailmodels.design.labels import named
from sailmodels.report.text.naming import by_groups, group_headings

from .document import Table

# A longer table goes unread. Among many covariates, it shows the prespecified ones and the first few that were chosen.
_MOST_COVARIATES, _MOST_OF_MANY = 40, 12


def flow(analysis: Analysis) -> pd.DataFrame:
    statistics, totals = analysis.fit.statistics, analysis.description.totals
    before = {"supplied": statistics.nobs + statistics.n_dropped}
    before |= {f"dropped: {reason}": count for reason, count in statistics.dropped.items()}
    table = pd.concat([pd.DataFrame({"rows": list(before.values())}), totals])
    groups = [f"analysed: {name}" for name in analysis.exposure.group_headings(analysis.description.thirds)]
    table.index = pd.Index([*before, "analysed", *groups], name="step")
    if np.allclose(totals["people"], totals["rows"]) or analysis.description.counts_intervals:
        del table["people"]
    return table.assign(**{name: table[name].round() for name in table if name != "person_time"}).astype({"rows": int})


def flow_table(analysis: Analysis) -> Table:
    table, groups = flow(analysis), [f"\u2003{heading}" for heading in group_headings(analysis)]
    table = table.set_axis([*table.index[: -len(groups)], *groups]).rename(
        {f"dropped: {LOST}": "no outcome, and weighted for"}
    )
    small = "person_time" in table and table["person_time"].min() < 100
    rows = [
        [
            step[0].upper() + step[1:],
            *(fixed(value, int(small and name == "person_time")) for name, value in row.items()),
        ]
        for step, row in table.iterrows()
    ]
    table = table.rename(columns={"rows": "people"}) if analysis.design.row_name != "record" else table
    header = ["", *(name.replace("_t", "-t").replace("_", " ").capitalize() for name in table)]
    return Table(f"From the {table.columns[0]} supplied to those analysed", header, rows, "l" + "r" * table.shape[1])


def table_one(analysis: Analysis) -> pd.DataFrame:
    description = analysis.description
    n_missing = fixed(description.n_missing_exposure, 0) if description.n_missing_exposure else ""
    sizes = description.n_described or description.totals["people"]
    index, rows = [("n", "")], [[*(fixed(people, 0) for people in sizes), n_missing, ""]]
    for line, numbers, is_first in zip(
        description.covariates.itertuples(), description.numbers, ~description.covariates["variable"].duplicated()
    ):
        index.append((f"{named(analysis.design, line.variable)}, {line.statistic}", line.level))
        rows.append([*_cells(line.statistic, numbers), fixed(line.missing, 0) * is_first, fixed(line.difference, 2)])
    columns = ["Overall", *analysis.exposure.group_headings(analysis.description.thirds), "Missing", "SMD"]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(index, names=["covariate", "level"]), columns)


def _cells(statistic: str, numbers: Array) -> list[str]:
    if statistic == COUNT:
        return [f"{fixed(count, 0)} ({fixed(100 * share, 1)}%)" for count, share, _ in numbers]
    spread = numbers[0, 1] if statistic == MEAN else numbers[0, 2] - numbers[0, 1] or np.abs(numbers).max()
    decimals = max(decimals_for(spread), int(spread < 100))
    if statistic == MEAN:
        return [f"{measured(mean, decimals)} ({measured(sd, decimals)})" for mean, sd, _ in numbers]
    decimals *= bool((numbers % 1).any())
    return ["{} ({} to {})".format(*(measured(value, decimals) for value in own)) for own in numbers]


def is_weighted(analysis: Analysis) -> bool:
    return "weights" in analysis.design.roles or LOST in analysis.fit.statistics.dropped


def characteristics(analysis: Analysis) -> tuple[Table, str]:
    """Table 1 as it is printed, and its note. Among very many covariates, those that were chosen are shown."""
    table, description, design = table_one(analysis), analysis.description, analysis.design
    variables = ["", *description.covariates["variable"]]
    chosen = [name for term in analysis.adjustment_set.terms if term.is_chosen for name in term.term.variables]
    shown = set(variables)
    if len(shown) > _MOST_COVARIATES:
        prespecified = list(dict.fromkeys(name for term in design.prespecified for name in term.variables))
        others = [name for name in dict.fromkeys(chosen) if name in shown and name not in prespecified]
        shown = {"", *prespecified[:_MOST_COVARIATES], *others[: max(_MOST_OF_MANY - len(prespecified), 0)]}
    rows = []
    for variable, before, ((name, level), cells) in zip(variables, [None, *variables], table.iterrows()):
        *numbers, missing, difference = cells
        if variable in shown and level and variable != before:
            rows.append([name, *[""] * len(numbers), missing, ""])
        if variable in shown:
            rows.append([f"\u2003{level}" if level else name, *numbers, "" if level else missing, difference])
    header = ["Covariate", "Overall", *group_headings(analysis), "Missing", "SMD"]
    people = description.totals["people"].to_numpy()
    gap = "between the two groups" if len(description.totals) == 3 else "between the two groups that differ most"
    if not analysis.applies(OVERLAP):  # Any difference between the arms is chance.
        header, rows = header[:-1], [row[:-1] for row in rows]
    has_missing = any(row[len(people) + 1] not in ("", "0") for row in rows)
    if not has_missing:
        header, *rows = ([*row[: len(people) + 1], *row[len(people) + 2 :]] for row in [header, *rows])
    statistics, words, is_imputed = (
        analysis.fit.statistics,
        analysis.plan.assignment.words,
        bool(analysis.fit.statistics.pooling),
    )
    is_of_one_visit = NOT_SEEN in statistics.dropped and not description.n_described
    notes = {
        f"SMD: standardised mean difference, {gap}.": analysis.applies(OVERLAP),
        words.of_missing: has_missing and not is_imputed,
        "Those who lack a value are analysed, but are not in its summary.": bool(description.filled),
        "Missing values were imputed, and the other columns average over the copies.": is_imputed,
        "In the first row, Missing counts those who lacked the exposure.": description.n_missing_exposure > 0,
        "A person with several rows is described by the first.": statistics.n_people < statistics.nobs,
        "A person whose exposure changed is in each of their groups.": people[1:].sum() > people[0] + 0.5,
        "Counts are unweighted; all else is weighted.": is_weighted(analysis) or is_of_one_visit,
        "It describes everyone with an outcome at any visit.": design.of_visits is not None and not is_of_one_visit,
        "The exposure changes over time, so intervals are counted, not people.": description.counts_intervals,
        analysis.plan.units.note: True,
        f"{len(shown) - 1} of {len(set(variables)) - 1:,} covariates are shown.": len(shown) < len(set(variables)),
    }
    title = f"{words.characteristics}, overall and {by_groups(analysis)}"
    return Table(title, header, rows, "l" + "r" * (len(header) - 1)), " ".join(
        note for note in notes if note and notes[note]
    )
