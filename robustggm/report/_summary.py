"""statsmodels' tables and summaries, with users' text kept as text in every format.

statsmodels escapes nothing in HTML or CSV, and only part of LaTeX, so these
subclasses write the three formats themselves.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from robustggm.report._latex import LATEX

WIDTH = 88
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)")


def _one_line(text: Any) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", str(text))


def _csv(rows: Sequence[Sequence[str]]) -> str:
    """Write rows; a quote goes before what a spreadsheet would run as a formula."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [
            "'" + cell
            if cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
            else cell
            for cell in row
        ]
        for row in rows
    )
    return out.getvalue()


class Table(SimpleTable):
    """A table of strings. `align` has an "l" or an "r" for each column."""

    def __init__(
        self, title: str, headers: Sequence[str], rows: Sequence[Sequence[Any]], align: str
    ) -> None:
        self._headers = [_one_line(cell) for cell in headers]
        self._rows = [[_one_line(cell) for cell in row] for row in rows]
        self._align = align
        super().__init__(self._rows, self._headers or None, title=_one_line(title))

    def as_text(self, **_: Any) -> str:
        """Return the table as aligned text."""
        rows = [self._headers, *self._rows] if self._headers else self._rows
        widths = [max(map(len, column)) for column in zip(*rows)]
        gaps = len(widths) - 1
        spare = WIDTH - sum(widths) if sum(widths) + gaps <= WIDTH else 2 * gaps
        ends = [spare // gaps + (i < spare % gaps) for i in range(gaps)] + [0]
        lines = [
            "".join(
                (cell.ljust(width) if side == "l" else cell.rjust(width)) + " " * end
                for cell, width, side, end in zip(row, widths, self._align, ends)
            ).rstrip()
            for row in rows
        ]
        total = sum(widths) + spare
        if self._headers:
            lines.insert(1, "-" * total)
        return "\n".join([self.title.center(total).rstrip(), "=" * total, *lines, "=" * total])

    def as_html(self, **_: Any) -> str:
        """Return the table as HTML."""
        sides = [{"l": "left", "r": "right"}[side] for side in self._align]

        def row(cells: list[str], tag: str) -> str:
            inner = "".join(
                f'<{tag} style="text-align:{side}">{_html(cell)}</{tag}>'
                for cell, side in zip(cells, sides)
            )
            return f"<tr>{inner}</tr>"

        lines = ['<table class="simpletable">', f"<caption>{_html(self.title)}</caption>"]
        lines += [row(self._headers, "th")] if self._headers else []
        return "\n".join([*lines, *(row(cells, "td") for cells in self._rows), "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """Return the table as LaTeX; it needs the booktabs package."""

        def row(cells: list[str]) -> str:
            return " & ".join(cell.translate(LATEX) for cell in cells) + r" \\"

        title = self.title.translate(LATEX)
        lines = [
            rf"\begin{{tabular}}{{{self._align}}}",
            rf"\multicolumn{{{len(self._align)}}}{{c}}{{\textbf{{{title}}}}} \\",
            r"\toprule",
            *([row(self._headers), r"\midrule"] if self._headers else []),
            *map(row, self._rows),
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join([r"\begin{center}\small", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        """Return the table as CSV, under a row with its title."""
        return _csv([[self.title], *([self._headers] if self._headers else []), *self._rows])

    def _repr_html_(self, **_: Any) -> str:
        return self.as_html()

    def _repr_latex_(self, center: bool = True, **_: Any) -> str:
        return self.as_latex_tabular(center)


def _wrapped(note: str) -> str:
    """Break a note into lines, but not within `code`, which must run as it is pasted."""
    glued = re.sub(r"`rg\.[^`]*`", lambda code: code[0].replace(" ", "\0"), note)
    lines = textwrap.wrap(
        glued, WIDTH, subsequent_indent="    ", break_on_hyphens=False, break_long_words=False
    )
    return "\n".join(lines).replace("\0", " ")


def _html(text: str) -> str:
    return html.escape(text).replace("$", "<span>$</span>")  # notebooks read $...$ as maths


class Report(Summary):
    """Tables followed by numbered notes."""

    def __init__(self, tables: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        self.add_extra_txt([f"[{i}] {_one_line(note)}" for i, note in enumerate(notes, 1)])

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Append lines to the notes."""
        earlier = getattr(self, "extra_txt", None)
        self.extra_txt = "\n".join([earlier, *etext] if earlier else etext)

    def as_text(self) -> str:
        """Return the summary as text."""
        notes = [_wrapped(note) for note in self._notes]
        parts = [table.as_text() for table in self.tables]
        return "\n\n".join([*parts, "\n".join(notes)]).rstrip()

    def as_html(self) -> str:
        """Return the summary as HTML."""
        notes = [f"<p>{_html(note)}</p>" for note in self._notes]
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        """Return the summary as LaTeX; it needs the booktabs package."""
        notes = [r"\noindent " + note.translate(LATEX) for note in self._notes]
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        """Return the summary as CSV, with a blank line after each table."""
        notes = _csv([[note] for note in self._notes])
        return "\n".join([*(table.as_csv() for table in self.tables), notes])

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.splitlines()
