"""The one place where users' text files are decoded."""

import codecs
from pathlib import Path

from .errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"'{path}' {problem}. Check the path.")
        if path.stat().st_size > limit:
            raise InputError(f"'{path}' is larger than the limit of {limit / 2**20:g} MiB for such a file.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}.") from None


def encoding_of(content: bytes) -> str:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 reveal, or else UTF-8."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:64]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) // 4:
            return encoding
    return "utf-8-sig"


def read_text(path: Path, limit: int, *, only_numbers_matter: bool = False) -> str:
    """A text file with plain line ends, whichever way it was saved.

    A legacy code page cannot be identified, so it is refused unless only the file's numbers matter.
    """
    content = read_bytes(path, limit)
    try:
        text = content.decode(encoding_of(content), "replace" if only_numbers_matter else "strict")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"'{path}', line {line}, is not Unicode text. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
