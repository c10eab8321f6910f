"""One zip file: ``robustggm.json`` and a ``.npy`` member per array."""

import json
import os
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from robustggm._version import __version__
from robustggm.storage._codec import Encoder, decode
from robustggm.storage._schema import FORMAT

_MANIFEST = "robustggm.json"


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
    text = json.dumps({**manifest, "root": root, "objects": encoder.objects})
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {os.fspath(path)!r}: no such folder.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as stream:
            with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
                zipped.writestr(_MANIFEST, text)
                for name, array in encoder.arrays.items():
                    with zipped.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


class _NewerFormatError(ValueError):
    pass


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
        If the file is damaged, foreign, or of a newer format.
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
        except (_NewerFormatError, MemoryError):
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
    manifest = json.loads(zipped.read(_MANIFEST))
    if manifest["format"] > FORMAT:
        raise _NewerFormatError(
            f"{name!r} has format {manifest['format']}, from a newer robustggm "
            f"({manifest.get('version')}); this one reads up to format {FORMAT}. Upgrade it."
        )
    arrays = {}
    for member in zipped.namelist():
        if member != _MANIFEST:
            with zipped.open(member) as stream:
                arrays[member[:-4]] = np.lib.format.read_array(stream, allow_pickle=False)
                stream.read()  # the checksum is tested at the end of the member
    result = decode(manifest, arrays)
    if not hasattr(result, "save"):
        raise TypeError("it holds no results")
    return result
