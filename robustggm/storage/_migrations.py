"""Reading the formats of earlier releases."""

from typing import Any

from robustggm.storage._schema import RESULTS, build, fields_of


def from_format_1(tag: str, old: dict[str, Any]) -> dict[str, Any]:
    """Return an object's fields as they are today. Its parts are migrated already."""
    new = {name.lstrip("_"): value for name, value in old.items()}
    if tag in RESULTS:
        estimator, pvalues = new["settings"], new.get("row_pvalues")
        new["analysis"] = build(
            "Analysis",
            data=fields_of(new["model"])["data"],
            estimator=build("Plain", **fields_of(estimator)) if tag == "GGMResults" else estimator,
            fit=new["fit"],
            choice=new["choice"],
            screen=None if pvalues is None else build("Screen", pvalues=pvalues),
            pairs=new.get("pair_estimates"),
        )
    return new
