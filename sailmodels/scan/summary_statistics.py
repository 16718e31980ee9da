"""A scan's table in the GWAS Catalog's format, GWAS-SSF (Hayhurst et al. 2022)."""

import gzip

import numpy as np
import pandas as pd

from sailmodels._files import File, check_writable, name_of, write_atomically

_CHROMOSOMES = {"X": "23", "XY": "23", "PAR1": "23", "PAR2": "23", "Y": "24", "M": "25", "MT": "25"}
_QUICKEST = 1


def summary_statistics(table: pd.DataFrame, test: str) -> pd.DataFrame:
    """The format's own columns for one test, and then the rest. A test of several coefficients has no `beta`."""
    sources = {
        "chromosome": "chromosome",
        "base_pair_location": "position",
        "effect_allele": "allele",
        "other_allele": "other_allele",
        "beta": test,
        "standard_error": f"{test}_se",
        "effect_allele_frequency": "frequency",
        "p_value": f"{test}_pvalue",
    }
    table, names = table.reset_index(drop=True), pd.Series(table.index)
    found = pd.DataFrame({name: table.get(source, np.nan) for name, source in sources.items()})
    if "chromosome" in table:
        plain = table["chromosome"].str.replace(r"(?i)^(chr)?0?(?=\d+$|(X|Y|XY|M|MT)$)", "", regex=True)
        found["chromosome"] = plain.str.upper().map(_CHROMOSOMES).fillna(plain)
    found = found.assign(rsid=names.where(names.str.fullmatch(r"rs\d+")), n=table["n"], marker=names)
    return found.join(table.drop(columns=["n", *sources.values()], errors="ignore"))


def write_summary_statistics(table: pd.DataFrame, test: str, file: File) -> None:
    check_writable(file, may_be_text=True)
    name = name_of(file).lower()
    separator = "," if name.removesuffix(".gz").endswith(".csv") else "\t"
    text = summary_statistics(table, test).to_csv(
        sep=separator, na_rep="#NA", index=False, float_format="%.6g", lineterminator="\n"
    )
    is_packed = name.endswith(".gz") and not hasattr(file, "write")
    write_atomically(file, gzip.compress(text.encode(), _QUICKEST, mtime=0) if is_packed else text.encode())
