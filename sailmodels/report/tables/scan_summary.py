"""The summary of a scan."""

from typing import Any

import numpy as np
import pandas as pd

from sailmodels._rounding import fixed
from sailmodels._types import Array
from sailmodels.design.labels import level_name
from sailmodels.design.naming import in_prose, outcome_name
from sailmodels.errors import counted, in_words
from sailmodels.formula.factors import Coding
from sailmodels.scan.scan import TESTS, Scan
from sailmodels.scan.table import suffixes

from .document import Document, Table, digits

_MOST_MARKERS = 10
_SEX = r"(?i)(chr)?(X|Y|23|24)"
_GENOME_WIDE = 5e-8
_HARMLESS_INFLATION = 1.05
_INFLATION_SD = 2.33  # Of the median of p independent χ² over its expectation, times √p.


def threshold(scan: Scan) -> float:
    """Bonferroni's; but a genome has only about a million independent markers (Pe'er et al. 2008)."""
    return max(0.05 / max(int(scan.table["marginal_pvalue"].notna().sum()), 1), _GENOME_WIDE)


def small_pvalue(value: float) -> str:
    return (
        "" if value != value else f"{value:.2g}" if value >= 0.001 else f"{max(value, 1e-300):.1e}".replace("e-0", "e-")
    )


def _findings(scan: Scan) -> list[str]:
    design, table, least = scan.design, scan.table, threshold(scan)
    passed = {test: int((table[f"{test}_pvalue"] < least).sum()) for test in TESTS}
    sentences = [
        f"We tested {counted(table['marginal_pvalue'].notna().sum(), 'marker')} for an effect on "
        f"{outcome_name(design)} in {scan.counts['people']:,} people, and for interaction with "
        f"{in_prose(design, design.exposure.label)}.",
        f"At p < {small_pvalue(least)}, "
        f"{counted(passed['interaction'], 'marker') if passed['interaction'] else 'no marker'} showed an interaction, "
        f"{passed['marginal'] or 'none'} had a marginal effect, and {passed['joint'] or 'none'} passed the joint test "
        f"of both.",
    ]
    for row in table.iloc[scan.leading(1, "interaction")].itertuples():
        sentences.append(
            f"The strongest interaction was that of {row.Index} (p = {small_pvalue(row.interaction_pvalue)})."
        )
    return [" ".join(sentences)]


def _inflated(scan: Scan, is_counted: Array) -> list[str]:
    n_tests = max(scan.table["marginal_pvalue"][is_counted].count(), 1)
    most = _HARMLESS_INFLATION + 3 * _INFLATION_SD / n_tests**0.5
    return [f"{test} ({value:.2f})" for test, value in scan.inflation_among(is_counted).items() if value > most]


def cautions(scan: Scan) -> list[str]:
    found, exposure = [], in_prose(scan.design, scan.design.exposure.label)
    if scan.n_too_rare:
        found.append(
            f"Warning: the interaction of {counted(scan.n_too_rare, 'marker')} was not tested, since too few carriers "
            f"of the rarer allele differ in {exposure}. It takes about five exposed carriers, and five others."
        )
    if scan.exposure.reference is not None and len(names := scan.exposure.names) > 1:
        is_tested = scan.table["interaction_pvalue"].notna()
        counts = [(is_tested & scan.table[f"interaction{suffix}"].isna()).sum() for suffix in suffixes(names)]
        if lacking := [
            f"{_level(scan, name)} ({counted(count, 'marker')})" for name, count in zip(names, counts) if count
        ]:
            found.append(
                f"Warning: too few carriers were in a level, or in the reference level, to estimate the interaction "
                f"for {in_words(lacking)}. The test of all levels stands. Merge rare levels, or make a common one the "
                "reference."
            )
    if inflated := _inflated(scan, np.ones(len(scan.table), bool)):
        cause = (
            "Many small effects would do that, but so would ancestry or relatives that the model lacks. Adjust for "
            "principal components, and cluster by family."
            if _inflated(scan, scan.has_many_carriers)
            else "That is seen only in markers with few carriers, or few exposed ones, whose tests are coarse."
        )
        found.append(f"Warning: the test statistics are inflated: {in_words(inflated)}. {cause}")
    return found


def _leading_table(scan: Scan, test: str) -> Table:
    rows, table = [], scan.table.iloc[scan.leading(_MOST_MARKERS, test)]
    names = scan.exposure.names if test == "interaction" else [""]
    for name, row in table.iterrows():
        place = [f"{row['chromosome']}:{row['position']}", row["allele"]] if "position" in table else []
        pairs = [(row[test + suffix], row[f"{test}_se{suffix}"]) for suffix in suffixes(names)]
        estimates = [f"{digits(estimate)} ({digits(se)})" if se == se else "" for estimate, se in pairs]
        pvalues = map(small_pvalue, (row[f"{test}_pvalue"], row["joint_pvalue"]))
        rows.append([str(name), *place, fixed(row["frequency"], 3), *estimates, *pvalues])
    left = ["Marker", *["Position", "Allele"] * ("position" in table)]
    labels = [_level(scan, name) for name in names] if len(names) > 1 else ["Estimate"]
    right = ["Frequency", *(f"{label} (SE)" for label in labels), "P", "Joint P"]
    title = "The strongest interactions" if test == "interaction" else "The strongest effects of a marker by itself"
    return Table(title, [*left, *right], rows, "l" * len(left) + "r" * len(right))


def _level(scan: Scan, level: Any) -> str:
    return level_name(scan.design, scan.design.exposure.variables[0], level)


def _step(scan: Scan) -> str:
    """Of the exposure, in an interaction."""
    (*_, names, reference), basis = scan.exposure, scan.design.exposure.basis
    exposure = in_prose(scan.design, scan.design.exposure.label)
    together = " Its p-value tests them together." * (len(names) > 1)
    if reference is not None:
        levels = in_words([_level(scan, name) for name in names], len(names), "or")
        return f"where {exposure} is {levels} rather than {_level(scan, reference)}.{together}"
    if isinstance(basis, Coding):
        first, second = (_level(scan, own) for own in sorted(basis.levels, key=lambda own: own != basis.reference))
        return f"where {exposure} is {second} rather than {first}."
    return f"for each unit of {'each column of ' * (len(names) > 1)}{exposure}.{together}"


def summarise_scan(scan: Scan) -> Document:
    family = scan.design.family
    facts = [(f"{name.capitalize()}:", f"{count:,}") for name, count in scan.counts.items() if count]
    facts.append(("Inflation:", ", ".join(f"{test} {fixed(value, 2)}" for test, value in scan.inflation.items())))
    note = (
        f"An estimate is the {f'log {family.ratio_name}' if family.ratio_name else 'difference in means'} for each "
        f"copy of the counted allele, and an interaction is the change in that {_step(scan)} Neighbouring markers "
        "often carry one signal, and the leading estimates are likely to be exaggerated."
    )
    if "chromosome" in scan.table and pd.Series(scan.table["chromosome"].unique()).str.fullmatch(_SEX).any():
        note += " Sex chromosomes are coded as the file has them, so the model needs sex among its terms."
    tables = [
        _leading_table(scan, "interaction"),
        _leading_table(scan, "marginal"),
        Table("People and markers", None, facts, "ll"),
    ]
    return Document(tables, [note], [*_findings(scan), *cautions(scan)])
