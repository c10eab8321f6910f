"""The tables of a summary."""

import itertools
import math
from typing import Any

import pandas as pd

from robustggm.report._summary import Table

Facts = list[tuple[str, Any]]


def number(value: float, digits: int = 3) -> str:
    """Format a figure of any size to about `digits` significant digits."""
    if math.isnan(value):
        return "n/a"
    if value != 0 and not 1e-3 <= abs(value) < 1e6:
        return f"{value:.{digits - 1}e}"
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:.{max(decimals, 0)}f}"


def yes_or_no(value: bool) -> str:
    """Format a boolean."""
    return "yes" if value else "no"


def pvalue(value: float) -> str:
    """Format a p-value."""
    return "n/a" if math.isnan(value) else f"{value:.3f}" if value >= 0.0005 else "<0.001"


def facts_table(title: str, left: Facts, right: Facts) -> Table:
    """Set two lists of named values side by side."""
    columns = [[(f"{name}:", value) for name, value in facts] for facts in (left, right)]
    rows = [[*a, *b] for a, b in itertools.zip_longest(*columns, fillvalue=("", ""))]
    return Table(title, [], rows, "lrlr")


def bounds_table(bounds: pd.DataFrame) -> Table:
    """Tabulate the corollaries."""
    headers = ["", "lambda", "upper limit", "n required", "holds", "Frobenius bound", "l1 bound"]
    rows = [
        [f"Corollary {i}", *map(number, row[:3]), yes_or_no(row[3]), *map(number, row[4:])]
        for i, row in enumerate(bounds.itertuples(index=False), 1)
    ]
    return Table("Lambda bounds of the corollaries (plug-in values)", headers, rows, "lrrrrrr")


def edges_table(edges: pd.DataFrame, total: int, alpha: float) -> Table:
    """Tabulate edges, with their tests if the frame has them."""
    headers = ["var1", "var2", "pcor"]
    columns = [edges["var1"], edges["var2"], [f"{v:.3f}" for v in edges["partial_corr"]]]
    if "pvalue" in edges:
        limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        headers += ["estimate", "std err", "z", "P>|z|", *limits, "FDR p"]
        columns += [
            *(map(number, edges[name]) for name in ("estimate", "std_err")),
            ["n/a" if math.isnan(z) else f"{z:.2f}" for z in edges["z"]],
            map(pvalue, edges["pvalue"]),
            *(map(number, edges[name]) for name in ("ci_lower", "ci_upper")),
            map(pvalue, edges["pvalue_adj"]),
        ]
    else:
        headers.append("precision")
        columns.append(map(number, edges["precision"]))
    title = f"Strongest edges ({len(edges)} of {total})" + ", significant ones first" * (
        "z" in edges
    )
    return Table(title, headers, list(zip(*columns)), "ll" + "r" * (len(headers) - 2))


def outliers_table(outliers: pd.DataFrame, total: int) -> Table:
    """Tabulate the most extreme rows."""
    rows = [
        [label, number(distance), f"{p:.1e}" if p > 1e-99 else "<1e-99", yes_or_no(out), why]
        for label, distance, p, out, why in outliers.itertuples()
    ]
    headers = ["row", "squared distance", "p-value", "left out of the fit", "reason"]
    return Table(f"Outliers ({len(rows)} of {total})", headers, rows, "lrrrr")


def cells_table(cells: pd.DataFrame, total: int) -> Table:
    """Tabulate the worst of the cells that were set aside."""
    rows = [
        [row, column, *map(number, figures)] for row, column, *figures in cells.itertuples(False)
    ]
    headers = ["row", "column", "value", "expected", "z"]
    return Table(f"Cells set aside ({len(rows)} of {total})", headers, rows, "llrrr")


def differences_table(pairs: pd.DataFrame) -> Table:
    """Tabulate the pairs in which two networks differ most."""
    figures = pairs[["partial_corr_1", "partial_corr_2", "difference", "se"]].to_numpy()
    rows = [
        [
            pair.var1,
            pair.var2,
            *(f"{v:.3f}" for v in own),
            pvalue(pair.pvalue),
            pvalue(pair.pvalue_adj),
        ]
        for pair, own in zip(pairs.itertuples(), figures)
    ]
    headers = ["var1", "var2", "first", "second", "difference", "std err", "P>|z|", "adjusted p"]
    return Table("Clearest differences of partial correlations", headers, rows, "llrrrrrr")
