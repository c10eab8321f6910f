"""One zip file: ``robustggm.json`` and a ``.npy`` member per array."""

import json
import math
import os
import uuid
import zipfile
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from robustggm._resources import require_memory
from robustggm._typing import Array
from robustggm._version import __version__
from robustggm.storage._codec import Encoder, decode
from robustggm.storage._schema import FORMAT
from robustggm.storage._shapes import check_shapes

_MANIFEST = "robustggm.json"
_JSON_GROWTH = 30  # bytes of Python objects that one byte of JSON can become


def save(self: Any, path: str | os.PathLike[str]) -> None:
    """Write these results to one file, which `robustggm.load` reads.

    The file holds the rows and columns that the model used. An existing file is
    replaced only once the new one is complete.

    Parameters
    ----------
    path : str or path-like
        Used as it is; no suffix is added.
    """
    encoder = Encoder()
    root = encoder.encode(self)
    manifest = {"format": FORMAT, "version": __version__}
    layouts = {name: _layout(array) for name, array in encoder.arrays.items()}
    text = json.dumps({**manifest, "root": root, "objects": encoder.objects, "arrays": layouts})
    target = Path(path).resolve()
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save to {os.fspath(path)!r}: it is a folder.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {os.fspath(path)!r}: no such folder.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    replaces = target.exists()
    try:
        with open(
            draft, "xb", opener=partial(os.open, mode=0o600 if replaces else 0o666)
        ) as stream:
            with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
                zipped.writestr(_MANIFEST, text)
                for name, array in encoder.arrays.items():
                    with zipped.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            stream.flush()
            os.fsync(stream.fileno())
        if replaces:
            _inherit_access(draft, target.stat())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _layout(array: Array) -> dict[str, Any]:
    """Return what the manifest records of an array, so that `load` can tell if it has changed."""
    return {"dtype": array.dtype.str, "shape": list(array.shape)}


def _inherit_access(draft: Path, old: os.stat_result) -> None:
    """Give a draft the old file's group and permissions; another group gets none."""
    if draft.stat().st_gid != old.st_gid:
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
    draft.chmod(old.st_mode if draft.stat().st_gid == old.st_gid else old.st_mode & ~0o070)


class _RefusedError(ValueError):
    """The file may be sound, but is not read."""


def load(path: str | os.PathLike[str]) -> Any:
    """Read results that their ``save`` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    results
        Of the kind that was saved, with their model and its data.

    Raises
    ------
    ValueError
        If the file is damaged, foreign, of a newer format, or too large for memory.
    """
    name = os.fspath(path)
    with open(path, "rb") as stream:
        if stream.read(30 + len(_MANIFEST))[30:] != _MANIFEST.encode() and not _is_ours(stream):
            raise ValueError(
                f"{name!r} is not a file of robustggm results, or is truncated. Only files "
                "written by save() can be loaded; a pickle needs pickle.load."
            )
        try:
            with zipfile.ZipFile(stream) as zipped:
                return _read_members(zipped, name)
        except (_RefusedError, MemoryError):
            raise
        except Exception as error:  # damage can surface from zip, zlib, JSON, numpy or pandas
            raise ValueError(
                f"{name!r} is truncated or damaged ({error!r}). Copy or save it again."
            ) from error


def _is_ours(stream: Any) -> bool:
    """Tell whether a zip file that does not begin with our manifest still holds one."""
    try:
        with zipfile.ZipFile(stream) as zipped:
            return _MANIFEST in zipped.namelist()
    except (zipfile.BadZipFile, OSError):
        return False


def _read_members(zipped: zipfile.ZipFile, name: str) -> Any:
    sizes = {member.filename: member.file_size for member in zipped.infolist()}
    try:
        needed = sum(sizes.values()) + _JSON_GROWTH * sizes[_MANIFEST]
        require_memory(needed, f"Unpacking {name!r}", "Load it where there is more.")
    except ValueError as error:
        raise _RefusedError(str(error)) from None
    manifest = json.loads(zipped.read(_MANIFEST))
    if manifest["format"] > FORMAT:
        raise _RefusedError(
            f"{name!r} has format {manifest['format']}, from a newer robustggm "
            f"({manifest.get('version')}); this one reads up to format {FORMAT}. Upgrade it."
        )
    result = decode(manifest, cache(partial(_read_array, zipped, manifest.get("arrays"))))
    if not hasattr(result, "save"):
        raise TypeError("it holds no results")
    check_shapes(result)
    return result


def _read_array(zipped: zipfile.ZipFile, layouts: dict[str, Any] | None, name: str) -> Array:
    """Read a member, unless its header disagrees with its size or with the manifest."""
    with zipped.open(f"{name}.npy") as stream:
        formats = np.lib.format
        is_first = formats.read_magic(stream) == (1, 0)
        read_header = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if (
            math.prod(shape) * dtype.itemsize
            != zipped.getinfo(stream.name).file_size - stream.tell()
        ):
            raise ValueError(f"the array {name} has the wrong size")
        stream.seek(0)
        array = formats.read_array(stream, allow_pickle=False)
        stream.read()  # the checksum is tested at the end of the member
    if layouts is not None and _layout(array) != layouts[name]:
        raise ValueError(f"the array {name} is {_layout(array)}, but was saved as {layouts[name]}")
    return array
