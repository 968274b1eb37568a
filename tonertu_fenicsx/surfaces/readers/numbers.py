"""The text of mesh files, and the numbers in it."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ...support.text import read_text

MAX_FILE_BYTES = 2**30


def text_of(path: Path) -> str:
    return (
        read_text(path, MAX_FILE_BYTES, only_numbers_matter=True)
        .replace("\N{MINUS SIGN}", "-")
        .rstrip("\x1a")
    )


def cut_off(detail: str) -> InputError:
    return InputError(f"The file is cut off or damaged: {detail}. Export or copy it again.")


def parse_numbers(text: str, what: str, dtype: type = float) -> np.ndarray:
    """All the numbers in text that holds nothing else. A comma can only be a decimal mark here."""
    if "," in text and "." not in text:
        text = text.replace(",", ".")
    try:
        return np.array(text.split(), dtype=dtype)
    except (ValueError, OverflowError):
        for word in re.finditer(r"\S+", text):
            try:
                np.array([word[0]], dtype=dtype)
            except (ValueError, OverflowError):
                kind = "number" if dtype is float else "whole number"
                raise InputError(f"{word[0][:30]!r} in {what} is not a {kind}. Correct it.") from None
        raise


def word_counts(lines: Sequence[str]) -> np.ndarray:
    return np.array([len(line.split()) for line in lines], dtype=np.int64)


def whole(values: np.ndarray, what: str) -> np.ndarray:
    if not (np.abs(values) < 2**53).all() or (values != np.round(values)).any():
        raise InputError(f"{what} must be whole numbers.")
    return values.astype(np.int64)


def vertex_table(lines: Sequence[str]) -> np.ndarray:
    """The first three numbers on each line."""
    counts = word_counts(lines)
    if len(lines) and counts.min() < 3:
        raise cut_off(f"vertex {counts.argmin() + 1} has fewer than three coordinates")
    return parse_numbers(" ".join(lines), "the vertices")[
        (np.cumsum(counts) - counts)[:, None] + np.arange(3)
    ]
