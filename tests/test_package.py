"""The shape of the package: what it imports, and in which direction."""

import ast
import os
import subprocess
import sys

import pytest
from helpers import ROOT

import robustggm as rg

LAYERS = [
    *("_version", "_typing", "_checks", "_resources", "_parallel", "storage", "glasso", "data"),
    *("moments", "solvers", "theory", "inference", "estimators", "selection", "report"),
    *("results", "models", "simulation", "sklearn"),
    "__init__",
]


def run(code, **env):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | env, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return done


def test_imports_run_one_way():
    for path in (ROOT / "robustggm").rglob("*.py"):
        layer = path.relative_to(ROOT / "robustggm").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("robustggm."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(layer), path
            if isinstance(node, ast.Import) and node.names[0].name == "patsy":
                assert path.name in ("_formula.py", "_factors.py")


def test_objects_keep_out_of_each_others_private_attributes():
    reaches = [
        f"{path.name}: {ast.unparse(node)}"
        for path in (ROOT / "robustggm").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert len(reaches) <= 10, reaches


def test_results_have_a_short_ancestry():
    assert len(rg.TrimmedGGMResults.__mro__[:-1]) <= 5


def test_import_and_fit_load_no_optional_package():
    code = """
import sys, numpy as np, robustggm as rg
rg.TrimmedGGM(np.random.default_rng(0).random((30, 3))).fit(0.1).summary()
print(*{"matplotlib", "sklearn", "networkx", "statsmodels.api"} & set(sys.modules))
"""
    assert run(code).stdout.strip() == ""


def test_compiling_is_announced_once_and_cached(tmp_path):
    code = "import robustggm as rg; rg.graphical_lasso([[2, 1], [1, 2]], 0.1)"
    first, later = (run(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2))
    assert first.count("compiling") == 1 and "compiling" not in later


def test_missing_extra_is_named(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        fitted.plot_trace()
