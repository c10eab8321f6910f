"""Other solvers of the graphical lasso, each run in its own process with a time-out."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import best_time
from numpy.typing import NDArray

_R = """
a <- commandArgs(TRUE); p <- as.integer(a[3])
S <- matrix(readBin(a[2], "double", p * p), p)
rho <- matrix(as.numeric(a[4]), p, p); diag(rho) <- 0
solver <- getExportedValue(a[1], a[1]); best <- Inf; spent <- 0
for (i in 1:7) {
  began <- Sys.time(); fit <- solver(S, rho)
  took <- as.numeric(Sys.time() - began, units = "secs")
  best <- min(best, took); spent <- spent + took
  if (spent > 5) break
}
writeBin(c(best, fit$wi), a[2])
"""


def has_r(package: str) -> bool:
    """Tell whether R and this package are installed."""
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def rscript(code: str, table: Any, timeout: float | None = None) -> NDArray:
    """Run R code that reads the CSV file `input`, and return the numbers in its `result`."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "input.csv"), Path(folder, "result")
        pd.DataFrame(table).to_csv(source, index=False)
        ending = "writeBin(as.double(result), commandArgs(TRUE)[2])"
        Path(folder, "script.R").write_text(f"input <- commandArgs(TRUE)[1]\n{code}\n{ending}")
        command = ["Rscript", "script.R", source, target]
        subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=timeout)
        return np.fromfile(target)


def installed() -> list[str]:
    """List the peers that this machine has."""
    found = [name for name in ("glassoFast", "glasso") if has_r(name)]
    return found + ["sklearn"] * bool(importlib.util.find_spec("sklearn"))


def run(name: str, cov: NDArray, lam: float, timeout: float) -> tuple[float, NDArray] | str:
    """Return a peer's best time at its default tolerance and its matrix, or what went wrong."""
    command = [sys.executable, __file__] if name == "sklearn" else ["Rscript", "-e", _R]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "matrix")
        cov.tofile(file)
        command += [name, str(file), str(len(cov)), str(lam)]
        try:
            subprocess.run(command, capture_output=True, timeout=timeout, check=True)
        except subprocess.TimeoutExpired:
            return f"over {timeout:g} s"
        except subprocess.CalledProcessError:
            return "failed"
        values = np.fromfile(file)
    return values[0], values[1:].reshape(cov.shape)


def kkt_residual(cov: NDArray, precision: NDArray, lam: float) -> float:
    """Return the largest subgradient violation of a correlation matrix's solution."""
    precision = (precision + precision.T) / 2
    slack = np.linalg.inv(precision) - cov
    violation = np.where(precision == 0, abs(slack) - lam, abs(slack - lam * np.sign(precision)))
    np.fill_diagonal(violation, abs(slack.diagonal()))
    return float(violation.max())


def _run_sklearn(file: str, p: str, lam: str) -> None:
    from sklearn.covariance import graphical_lasso

    cov = np.fromfile(file).reshape(int(p), -1)
    seconds, (_, precision) = best_time(lambda: graphical_lasso(cov, float(lam)), 1)
    if seconds < 2:
        seconds = best_time(lambda: graphical_lasso(cov, float(lam)), 3)[0]
    np.r_[seconds, precision.ravel()].tofile(file)


if __name__ == "__main__":
    _run_sklearn(*sys.argv[2:])
