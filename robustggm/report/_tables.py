"""The tables of a summary."""

import itertools
import math
from collections.abc import Sequence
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


def counted(count: int, one: str, several: str | None = None) -> str:
    """Return a number with its noun; the plural is by default that in -s."""
    return f"{count} {one if count == 1 else several or one + 's'}"


def in_words(names: Sequence[str], most: int | None = None) -> str:
    """Join names as a sentence does: "a, b and c", or "a, b and 3 more"."""
    if most is not None and len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def percent(part: int, whole: int) -> str:
    """Format a share in whole percents, or finely enough that it is not rounded to all."""
    digits = 0
    while part < whole and round(100 * part / whole, digits) == 100:
        digits += 1
    return f"{part / whole:.{digits}%}"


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


def edges_table(edges: pd.DataFrame, total: int, alpha: float, scale: str) -> Table:
    """Tabulate the first of `total` edges, with any tests. If there are none, these are pairs."""
    limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    if scale == "partial":
        title = "Partial correlations"
        sources = ["weight", "partial_corr", "partial_corr_lower", "partial_corr_upper"]
        headers = ["weight", "estimate", *limits]
    else:
        title = "Precision entries"
        sources = ["entry", "estimate", "std_err", "z", "ci_lower", "ci_upper"]
        headers = ["in the fit", "estimate", "std err", "z", *limits]
    write = _three_places if scale == "partial" else number
    columns = {"var1": edges["var1"], "var2": edges["var2"]}
    columns |= {h: map(write, edges[name]) for h, name in zip(headers, sources) if name in edges}
    if total:
        title += f" of the strongest edges ({len(edges)} of {total})"
    else:
        title += " of the strongest pairs, none of which is an edge"
    if "pvalue" in edges:
        columns["P>|z|"] = map(pvalue, edges["pvalue"])
        columns["FDR p"] = map(pvalue, edges["pvalue_adj"])
        title += ", significant ones first" if total else ""
    align = "ll" + "r" * (len(columns) - 2)
    return Table(title, list(columns), list(zip(*columns.values())), align)


def _three_places(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.3f}"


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
