"""The shape of the package: what it imports, and in which direction."""

import ast
import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT

import robustggm as rg

LAYERS = [
    *(
        "_version",
        "_typing",
        "_options",
        "_progress",
        "_resources",
        "_parallel",
        "storage",
        "glasso",
        "data",
    ),
    *("_alternation", "moments", "structure", "solvers", "theory", "screening", "checks"),
    *("inference", "graphs", "estimators", "selection", "prediction", "dynamics", "report"),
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
        and node.attr not in ("_replace", "_asdict", "_fields")  # a named tuple's public members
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


def test_compiled_code_is_cached_and_never_stale_or_harmful(tmp_path):
    shutil.copytree(ROOT / "robustggm", tmp_path / "robustggm", ignore=lambda *_: ["__pycache__"])
    code = f"""
import sys; sys.path.insert(0, {str(tmp_path)!r})
import numpy as np
from robustggm.glasso._optimality import off_diagonal_violation as worst
print(worst(np.eye(2), np.zeros((1, 2)), np.ones(2), np.eye(2), np.ones((2, 2))))
"""

    def outcome():
        done = run(code, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        return float(done.stdout), done.stderr.count("compiling")

    assert [outcome(), outcome()] == [(1, 1), (1, 0)]
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(b"")
    assert outcome() == (1, 1)
    helper = tmp_path / "robustggm" / "glasso" / "_simd.py"
    helper.write_text(helper.read_text().replace("llvm.maxnum", "llvm.minnum"))
    assert outcome() == (0, 1)


def test_jit_switched_off_is_named():
    code = "import pytest, robustggm as rg\nwith pytest.raises(RuntimeError, match='_JIT'): "
    run(code + "rg.graphical_lasso([[2, 1], [1, 2]], 0.1)", NUMBA_DISABLE_JIT="1")


@pytest.mark.skipif(sys.platform != "linux", reason="needs limits on a process")
def test_sizes_beyond_the_memory_of_the_process_are_refused(fitted, tmp_path):
    fitted.save(tmp_path / "r")
    with zipfile.ZipFile(tmp_path / "r", "a") as zipped:
        zipped.writestr("spare.npy", b"")
        zipped.getinfo("spare.npy").file_size = 3 * 2**30  # what it claims to unpack to
    code = f"""
import resource, numpy as np, pandas as pd, pytest, robustggm as rg
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
x = np.random.default_rng(0).random((100_000, 3))
table = pd.DataFrame(x, columns=list("abc")).assign(g=np.arange(100_000) % 5000)
for call in (
    lambda: rg.GGM(x.reshape(20, -1)),
    lambda: rg.GGM.from_formula("a + b ~ C(g)", table),
    lambda: rg.load({str(tmp_path / "r")!r}),
):
    with pytest.raises(ValueError, match="GB of memory"):
        call()
"""
    run(code, OMP_NUM_THREADS="1")


def test_missing_extra_is_named(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        fitted.plot_trace()
