"""Named columns: what every analysis returns, and writes as CSV."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..support.files import write_text


class Table(dict[str, np.ndarray]):
    """A dictionary of equally long arrays. `pandas.DataFrame(table)` takes it as it is."""

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, Any]], names: Iterable[str] = ()) -> Self:
        """Rows may lack columns, which then hold None."""
        columns = {
            name: [row.get(name) for row in rows] for name in (*names, *(key for row in rows for key in row))
        }
        return cls({name: _column(values) for name, values in columns.items()})

    def save(self, path: str | os.PathLike[str]) -> None:
        write_text(Path(path), csv_text([self.keys(), *zip(*self.values(), strict=True)]))


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _column(values: list[Any]) -> np.ndarray:
    if all(isinstance(value, int | float | np.number) for value in values):
        return np.array(values)
    return np.fromiter(values, object, len(values))


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe, and so stays text."""
    return (
        f"'{value}"
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        else value
    )
