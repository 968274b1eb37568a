"""Compressed files and archives, unpacked under the same limits as plain files."""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import mkdtemp
from typing import IO, Any

from ...support.errors import InputError
from ...surfaces.readers.numbers import cut_off
from ..rows import check_bytes, check_rows
from .tables import LONGEST_LINE

STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BLOCK, _MOST_MEMBERS = 2**22, 100_000
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile, tarfile.TarError)


class Unpacker:
    """Writes into a scratch folder, and keeps count of the bytes and lines of all that it has unpacked.

    `is_table` says of a file's first bytes whether its lines are rows, and refuses what has no reader.
    """

    def __init__(self, scratch: Path, is_table: Callable[[bytes], bool]) -> None:
        self._scratch, self._is_table, self._bytes, self._lines = scratch, is_table, 0, 0

    def __call__(self, path: Path) -> Path:
        """The file that a stream holds, or a folder with the files of an archive."""
        folder = Path(mkdtemp(dir=self._scratch))
        with path.open("rb") as file:
            start = file.read(8)
        try:
            if opener := next((opener for mark, opener in STREAMS.items() if start.startswith(mark)), None):
                with opener(path) as stream:
                    self._copy(stream, plain := folder / (path.stem or "data"))
                return plain
            for number, (name, stream) in enumerate(_members(path)):
                if number == _MOST_MEMBERS:
                    raise InputError(f"It holds over {_MOST_MEMBERS:,} files. Pack fewer.")
                # No name may lead out of the folder.
                parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".", "..")]
                if parts and "__MACOSX" not in parts:
                    (target := folder.joinpath(*parts)).parent.mkdir(parents=True, exist_ok=True)
                    self._copy(stream, target, is_member=True)
        except (*_DAMAGE, OSError, RuntimeError) as error:
            if getattr(error, "errno", None):
                raise InputError(f"Cannot unpack it: {error}. Set TMPDIR to a folder with room.") from None
            raise cut_off(f"it cannot be unpacked ({str(error)[:80].rstrip('.')})") from None
        return folder

    def _copy(self, stream: IO[bytes], target: Path, is_member: bool = False) -> None:
        block = stream.read(_BLOCK)
        try:
            is_table = self._is_table(block[:8192])
        except InputError:
            # An archive may hold other things beside the data.
            if not is_member:
                raise
            is_table = False
        with target.open("wb") as file:
            while block:
                lines = block.count(b"\n") or block.count(b"\r")
                if is_table and not lines and len(block) > LONGEST_LINE:
                    raise InputError(
                        f"A line is over {LONGEST_LINE:,} characters long. Save the table as CSV."
                    )
                self._bytes, self._lines = self._bytes + len(block), self._lines + lines * is_table
                check_bytes(self._bytes)
                check_rows(self._lines)
                file.write(block)
                block = stream.read(_BLOCK)


def zip_names(path: Path) -> list[str]:
    """Python never unpacks more of a member than the archive declares, so this bounds them all."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
            return archive.namelist()
    except (*_DAMAGE, NotImplementedError):
        raise cut_off("its ZIP directory is missing") from None


def _members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if not tarfile.is_tarfile(path):
        with zipfile.ZipFile(path) as archive:
            for member in (member for member in archive.infolist() if not member.is_dir()):
                with archive.open(member) as stream:
                    yield member.filename, stream
        return
    with tarfile.open(path, "r:") as tape:
        for entry in tape:
            if entry.isfile() and (content := tape.extractfile(entry)):
                yield entry.name, content
