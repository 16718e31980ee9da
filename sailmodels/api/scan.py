"""The public face of a scan."""

from typing import TYPE_CHECKING

import pandas as pd

from sailmodels._checks import count
from sailmodels._files import File
from sailmodels.errors import check_choice
from sailmodels.scan.scan import TESTS, Scan
from sailmodels.scan.summary_statistics import write_summary_statistics

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class SailScan:
    """Each marker's own effect and its interaction with the exposure, from `Sail.scan`.

    Attributes
    ----------
    table : DataFrame
        For each marker: the `frequency` of the counted allele among the `n` people who have a call; its `marginal`
        effect and its `interaction`, on the link scale, each with its `_se` and `_pvalue`; and the `joint_pvalue` of
        both. `main` is its effect at an exposure of 0, with `main_se` and its `covariance` with the interaction. An
        exposure of several levels has `interaction[level]` and so on, and `interaction_pvalue` tests them all. A file
        adds the `chromosome`, the `position`, that `allele` and the `other_allele`. What cannot be estimated is NaN.
    inflation : Series
        The genomic inflation of the "marginal", "interaction" and "joint" tests.
    counts : Series
        Of the people, markers and calls that were used, absent, constant or missing.
    """

    def __init__(self, record: Scan) -> None:
        self._record, self.table, self.inflation = record, record.table.copy(), record.inflation
        self.counts = pd.Series(record.counts, name="count")

    def __repr__(self) -> str:
        return f"<SailScan: {len(self.table):,} markers, {self.counts['people']:,} people>"

    def top(self, k: int = 10, *, test: str = "joint") -> pd.DataFrame:
        """The calls of the `k` markers with the least p-values, to join to the data for `fit` or `analyze`.

        A missing call is the marker's mean. The markers were chosen on this outcome, so later p-values for them are too
        small unless they come from other people.

        Returns
        -------
        DataFrame
            A column for each marker, on the index of the model's data. A name that repeats, or that a formula could not
            read, is changed: "1:103:A:G" becomes "m_1_103_A_G".
        """
        check_choice("test", test, TESTS)
        return self._record.calls_of(self._record.leading(count("k", k, 1), test))

    def to_csv(self, path: File, *, test: str = "interaction") -> None:
        """Write the table as GWAS-SSF, with one test as its `beta`, `standard_error` and `p_value`.

        The table's other columns follow those of the format. Fields are parted by tabs, or by commas if the name ends
        in .csv. A further .gz compresses the file.
        """
        check_choice("test", test, TESTS)
        write_summary_statistics(self._record.table, test, path)

    def summary(self) -> "Summary":
        """What was found, the inflation, the leading markers, and the counts."""
        from sailmodels.report.tables.scan_summary import summarise_scan

        return summarise_scan(self._record)

    def plot_manhattan(self, test: str = "interaction", *, ax: "Axes | None" = None) -> "Figure":
        """The p-values of the "marginal", "interaction" or "joint" test along the genome."""
        from sailmodels.report.plots.scan_plots import plot_manhattan

        check_choice("test", test, TESTS)
        return plot_manhattan(self._record, test, ax)

    def plot_qq(self, *, ax: "Axes | None" = None) -> "Figure":
        """The p-values of each test against those that no effect would give."""
        from sailmodels.report.plots.scan_plots import plot_qq

        return plot_qq(self._record, ax)

    def report(self, path: File, *, title: str | None = None, format: str | None = None) -> None:
        """Write the findings, tables, figures and methods: for Word if the name ends in .docx, else as HTML."""
        from sailmodels.report.render.writing import write_report
        from sailmodels.report.scan_report import scan_report

        write_report(path, format, lambda: scan_report(self._record, title))
