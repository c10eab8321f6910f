"""A file with a shortened or misshapen array is refused when it is loaded."""

import io
import json
import zipfile

import numpy as np
import pytest
from helpers import ROOT, frame

import robustggm as rg

DAMAGE = {
    "shortened": lambda array: array[:-1],
    "narrowed": lambda array: array[..., :-1],
    "with another axis": lambda array: array[..., None],
}
# Files before format 4 hold nothing else that gives the length of these.
FREE_LENGTH = {"trace", "cuts", "findings", "bounded"}


def arrays_in(node):
    if isinstance(node, list) and node[:1] == ["array"]:
        yield node[1]
    elif isinstance(node, list):
        for part in node:
            yield from arrays_in(part)


def accepted_damage(path, damage, scratch):
    """Damage each array of a file in turn, and return the fields of those that still load."""
    with zipfile.ZipFile(path) as zipped:
        members = {name: zipped.read(name) for name in zipped.namelist()}
    fields = {
        f"{name}.npy": field
        for entry in json.loads(members["robustggm.json"])["objects"]
        for field, node in entry["state"].items()
        for name in arrays_in(node)
    }
    assert len(fields) == len(members) - 1 > 0
    accepted = set()
    for name, field in fields.items():
        array = np.load(io.BytesIO(members[name]))
        if damage(array).shape == array.shape:
            continue
        np.save(content := io.BytesIO(), damage(array))
        with zipfile.ZipFile(scratch, "w") as zipped:
            for member, data in (members | {name: content.getvalue()}).items():
                zipped.writestr(member, data)
        try:
            rg.load(scratch)
            accepted.add(field)
        except ValueError as error:
            assert "damaged" in str(error)
    return accepted


@pytest.mark.parametrize("damage", DAMAGE)
def test_no_array_of_a_new_file_can_change_its_shape(damage, tmp_path):
    res = rg.CopulaGGM.from_formula("a + b + c ~ d", frame(60, 4)).fit("ebic")
    res.bootstrap(2).save(tmp_path / "whole")
    assert accepted_damage(tmp_path / "whole", DAMAGE[damage], tmp_path / "damaged") == set()


@pytest.mark.parametrize(
    "name",
    [
        *("format1/trimmed", "format1/plain", "format2/cells", "format2/case_dropping"),
        *("format3/copula", "format3/cluster", "format3/given", "format3/comparison"),
        "format3/bootstrap",
    ],
)
@pytest.mark.parametrize("damage", DAMAGE)
def test_the_arrays_of_older_files_must_agree(name, damage, tmp_path):
    accepted = accepted_damage(ROOT / "tests" / f"{name}.rgm", DAMAGE[damage], tmp_path / "damaged")
    assert accepted <= FREE_LENGTH
