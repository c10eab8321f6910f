"""Describe the public surface as plain values.

`python tests/surface.py > tests/released.json` records it, at a release and at no other time.
"""

import dataclasses
import inspect
import json

import numpy as np
import pandas as pd

import robustggm as rg
import robustggm.sklearn

MODULES = [rg, rg.solvers, rg.theory, rg.simulation, robustggm.sklearn]


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def is_ours(item):
    return (getattr(item, "__module__", None) or "").startswith("robustggm")


def describe_class(cls, public):
    names = {name for name in dir(cls) if not name.startswith("_")}
    if dataclasses.is_dataclass(cls):
        names |= {f.name for f in dataclasses.fields(cls) if not f.name.startswith("_")}
    ours = [base for base in cls.__mro__ if is_ours(base)]
    if "sklearn" in cls.__module__:  # what it inherits is scikit-learn's to change
        names = {"fit"}
    calls = {n: getattr(cls, n, None) for n in names}
    if not cls.__name__.endswith(("Results", "Error")):  # users make no results themselves
        calls["__init__"] = cls.__init__
    return {
        "members": sorted(names),
        "bases": sorted(base.__name__ for base in ours if base in public),
        "calls": {
            n: parameters(f) for n, f in calls.items() if inspect.isroutine(f) and is_ours(f)
        },
    }


def tables():
    x = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 4)).cumsum(axis=1))
    model = rg.TrimmedGGM(x)
    res = model.fit(0.1)
    fits = rg.simulation.compare({"a": lambda sim: sim.precision}, "clean", 2, n=10, p=30)
    found = {
        "edges": res.edges(),
        "centrality": res.centrality(),
        "edge_tests": res.edge_tests(),
        "conf_int": res.conf_int(),
        "lambda_bounds": res.lambda_bounds,
        "bootstrap": res.bootstrap(2).table,
        "path": model.fit_path(n_lams=2).table,
        "h": model.select("cv", [0.1], h=[0.8, 0.9]).table,
        **{rule: model.select(rule, [0.3]).table for rule in ("cv", "ebic", "stars")},
        "check": rg.theory.check(res, np.eye(4), np.zeros(60)).to_frame().T,
        "compare": fits,
        "path_scores": rg.simulation.path_scores(fits),
        "summarize": rg.simulation.summarize(fits),
        "roc_curve": rg.simulation.roc_curve([res], np.eye(4)),
    }
    return {name: [str(column) for column in table] for name, table in found.items()}


def surface():
    items = {f"{m.__name__}.{n}": getattr(m, n) for m in MODULES for n in m.__all__}
    classes = {name: item for name, item in items.items() if inspect.isclass(item)}
    return {
        "names": sorted(items),
        "functions": {n: parameters(f) for n, f in items.items() if inspect.isfunction(f)},
        "classes": {n: describe_class(cls, classes.values()) for n, cls in classes.items()},
        "scenarios": list(rg.simulation.SCENARIOS),
        "tables": tables(),
    }


if __name__ == "__main__":
    print(json.dumps(surface(), sort_keys=True))
