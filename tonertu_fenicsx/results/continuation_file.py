"""All that a continuation needs to go on, in one file that is replaced whole after each step."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ..support.errors import InputError
from ..support.files import replacing

CONTINUATION, CONTINUATION_FORMAT = "continuation.npz", 1


def write_continuation(folder: Path, index: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    text = json.dumps({"format": CONTINUATION_FORMAT, **index})
    with replacing(folder / CONTINUATION) as partial:
        np.savez(partial, allow_pickle=False, index=np.array(text), **arrays)


def read_continuation(folder: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
    """The index and the arrays, or None if the folder has no such file."""
    if not (path := folder / CONTINUATION).is_file():
        return None
    try:
        with np.load(path, allow_pickle=False) as archive:
            index = json.loads(str(archive["index"]))
            if index.pop("format") <= CONTINUATION_FORMAT:
                return index, {name: archive[name] for name in archive.files if name != "index"}
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        raise InputError(
            f"'{path}' is damaged. Restore it from a copy, or delete it and begin anew."
        ) from None
    raise InputError(f"'{path}' was written by a newer release. Upgrade tonertu_fenicsx.")
