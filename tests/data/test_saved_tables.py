"""Tables as people save them, read by a plain `pd.read_csv`."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import frame

import robustggm as rg

DATA = frame(40, 4).round(4)
TEXT = DATA.to_csv(index=False)
LINES = TEXT.splitlines(keepends=True)
ROUTES = pytest.mark.parametrize(
    "route",
    [lambda t: rg.TrimmedGGM.from_formula(".", t), lambda t: rg.TrimmedGGM(t, missing="drop")],
)


def read(text):
    return pd.read_csv(io.BytesIO(text.encode()))


@ROUTES
@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + TEXT,
        TEXT.replace("\n", "\r\n"),
        "".join([*LINES[:9], "\n", ",,,\n", *LINES[9:], ",,,\n"]),
        LINES[0] + "".join(LINES[1:]).replace(",", " , "),
    ],
)
def test_same_fit(route, text):
    res = route(read(text)).fit(0.1)
    assert list(res.precision) == list("abcd")
    np.testing.assert_allclose(res.precision, rg.TrimmedGGM(DATA).fit(0.1).precision)


@ROUTES
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DATA.to_csv(index=False, sep=";", decimal=","), "sep=';'"),
        (DATA.to_csv(index=False, sep=";"), "sep=';'"),
        (DATA.to_csv(index=False, sep="\t"), "separated by"),
        (DATA.to_csv(index=False, decimal=","), "decimal=','"),
        ("My study\n" + TEXT, "skiprows"),
        ("My study,,,\n" + TEXT, "skiprows"),
        (",,,\n" + TEXT, "skiprows"),
        (TEXT + TEXT, "header seems to be repeated"),
    ],
)
def test_error_names_the_cause(route, text, message):
    with pytest.raises(ValueError, match=message):
        route(read(text))


@ROUTES
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("".join(LINES[1:]), "header=None"),
        (TEXT + ",".join(map(str, DATA.sum())), "totals"),
        (DATA.reset_index(drop=True).to_csv(), "index_col=0"),
    ],
)
def test_doubtful_table_warns(route, text, message):
    with pytest.warns(UserWarning, match=message):
        route(read(text))


def test_an_empty_unnamed_column_is_no_variable():
    table = read(TEXT.replace("\n", ",\n"))
    assert rg.TrimmedGGM.from_formula(".", table).endog_names == list("abcd")
    with pytest.raises(ValueError, match="'Unnamed: 4' is empty"):
        rg.TrimmedGGM(table)


@pytest.mark.parametrize("table", [DATA, DATA.rename_axis("id").reset_index()])
def test_data_lines_that_end_in_a_comma_shift_the_names(table):
    lines = table.to_csv(index=False, header=False, lineterminator=",\n")
    with pytest.warns(UserWarning, match="index_col=False"):
        rg.TrimmedGGM.from_formula("a + b", read(",".join(table) + "\n" + lines))
