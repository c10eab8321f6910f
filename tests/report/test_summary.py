"""Summaries and side-by-side tables, in every format."""

import csv
import html
import io
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import chain, every_model, frame
from statsmodels.iolib.summary import Summary

import robustggm as rg

NAMES = ["<script>", "a_b & 50%", "x,y", "=1+1", r"$\bad^{~}$"]


def test_summary_reports_the_fit(fitted):
    summary = fitted.summary(0.1)
    text, (a, b, pcor, _) = str(summary), fitted.edges().iloc[0]
    assert isinstance(summary, Summary) and max(map(len, text.splitlines())) <= 88
    for phrase in ("KKT residual", "plug-in", "do not hold", "96 (80%)", "[0.05", "0.95]"):
        assert phrase in text
    rows = list(csv.reader(io.StringIO(summary.as_csv())))
    row = next(row for row in rows if row[:2] == [a, b])
    pair = (a, b)
    first = fitted.edge_table(0.1).iloc[0]
    expected = [pcor, first["estimate"], first["lower"], first["upper"]]
    np.testing.assert_allclose(np.array(row[2:6], float), expected, atol=5e-4)
    entries = csv.reader(io.StringIO(fitted.summary(scale="precision").as_csv()))
    row = next(row for row in entries if row[:2] == [a, b])
    expected = [
        fitted.precision.loc[pair],
        fitted.params[pair],
        fitted.bse[pair],
        fitted.tvalues[pair],
    ]
    np.testing.assert_allclose(np.array(row[2:6], float), expected, rtol=0.01)
    assert {f"r{i}" for i in range(8)} <= {row[0] for row in rows if row}


def test_summary_stays_short():
    res = rg.TrimmedGGM(chain(400, 120, outliers=70)).fit(0.02)
    assert len(str(res.summary()).splitlines()) <= 100


def test_slow_inference_is_left_out_until_asked_for():
    res = rg.TrimmedGGM(chain(30, 1001)).fit(0.7)
    text = str(res.summary())
    assert "summary(inference=True)" in text and "P>|z|" not in text
    assert "P>|z|" in str(res.summary(inference=True))


@every_model
def test_empty_graph_is_explained(model):
    res = model(chain()).fit(5)
    limit = float(re.search(r"graph is empty: lam is at least ([\d.]+),", str(res.summary()))[1])
    assert model(chain()).fit(0.8 * limit).n_edges > 0


@every_model
def test_names_stay_text(model):
    data = pd.DataFrame(chain(40, outliers=3), NAMES * 8, NAMES)
    res = model(data).fit(0.01)
    for summary in (res.summary(), rg.summary_col({NAMES[0]: res, NAMES[3]: res})):
        page, latex = summary._repr_html_(), summary._repr_latex_()
        assert "<script" not in page and page == summary.as_html()
        assert all(name in html.unescape(re.sub("<.*?>", "", page)) for name in NAMES)
        assert r"a\_b \& 50\%" in latex and r"\textless{}script\textgreater{}" in latex
        assert r"\bad" not in latex and not re.search(r"(?<!\\)[$%_^~]", latex)
        cells = {cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row}
        assert {"x,y", "'=1+1", "a_b & 50%"} <= cells and "=1+1" not in cells


def test_side_by_side(fitted):
    plain = rg.GGM(frame(120, 6, outliers=8)).fit(0.3)
    rows = list(csv.reader(io.StringIO(rg.summary_col([fitted, plain]).as_csv())))
    assert ["", "(1) TrimmedGGM", "(2) GGM"] in rows
    assert ["Edges", str(fitted.n_edges), str(plain.n_edges)] in rows
    values = [res.partial_corr.loc["a", "b"] for res in (fitted, plain)]
    assert ["a", "b", *(f"{v:.3f}" if v else "" for v in values)] in rows
    with pytest.raises(ValueError, match="same variables"):
        rg.summary_col([fitted, rg.GGM(frame()).fit(0.3)])


def test_latex_of_any_names_compiles(tmp_path):
    names = ["IL-1β", "age≥65", "µg/m³", "Größe ΔH₂O", "温度 ±5°"]
    latex = rg.TrimmedGGM(pd.DataFrame(chain(), columns=names)).fit(0.01).summary().as_latex()
    assert all(part in latex for part in (r"\beta", r"\geq", r"\mu", r"\Delta", r"\"{o}"))
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "s.tex").write_text(f"{head}\n{latex}\n\\end{{document}}", encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "s.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout[-500:]


def test_significant_edges_lead_and_the_bounds_follow():
    res = rg.TrimmedGGM(frame(100, 8)).fit(0.01)
    titles = [table.title for table in res.summary(detail=True).tables]
    assert "edges" in titles[1] and "bounds" in titles[-1]
    rows = list(csv.reader(io.StringIO(res.summary(max_rows=28).tables[1].as_csv())))[2:]
    significant = [float(row[-1].lstrip("<")) < 0.05 for row in rows]
    assert significant == sorted(significant, reverse=True) and 0 < sum(significant) < len(rows)
