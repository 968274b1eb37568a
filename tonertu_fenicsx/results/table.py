"""Named columns: what every analysis returns, and writes as CSV."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..support import pages
from ..support.files import write_text
from ..support.units import SI, Units, with_unit

_END_ROWS, _WIDEST = 4, 110


class Table(dict[str, np.ndarray]):
    """Named columns: a dictionary of equally long arrays. `pandas.DataFrame(table)` takes it as it is.

    Attributes:
        units: the names of the `length` and `time` units that its numbers are in.
    """

    units: Units = SI

    def __repr__(self) -> str:
        rows = [self._headings(), *self._some_rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        shown = sum(total <= _WIDEST for total in accumulate(width + 2 for width in widths)) or 1
        lines = ["  ".join(map(str.rjust, row[:shown], widths)) for row in rows]
        others = f"; also {', '.join(list(self)[shown:])}" * (shown < len(self))
        return "\n".join([*lines, f"[{self._row_count:,} rows{others}]"])

    def _repr_html_(self) -> str:
        return pages.table(self._headings(), self._some_rows()) + pages.element(
            "p", f"{self._row_count:,} rows"
        )

    @property
    def _row_count(self) -> int:
        return min(map(len, self.values()), default=0)

    def _headings(self) -> list[str]:
        return [with_unit(name, self.units.of(name)) for name in self]

    def _some_rows(self) -> list[list[str]]:
        def cells(row: int) -> list[str]:
            values = (column[row] for column in self.values())
            return [f"{value:.5g}" if isinstance(value, float) else f"{value!s:.60}" for value in values]

        if (count := self._row_count) <= 2 * _END_ROWS + 2:
            return [*map(cells, range(count))]
        return [
            *map(cells, range(_END_ROWS)),
            ["..."] * len(self),
            *map(cells, range(count - _END_ROWS, count)),
        ]

    def labelled(self, units: Units) -> Self:
        """Give it the units that it is shown and drawn with. This is not public API."""
        self.units = units
        return self

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, Any]], names: Iterable[str] = ()) -> Self:
        """Make a table from its rows.

        Args:
            rows: a dictionary for each. One that lacks a column holds None there.
            names: columns to put first, even if no row has them.

        Returns:
            The table.
        """
        columns = {
            name: [row.get(name) for row in rows] for name in (*names, *(key for row in rows for key in row))
        }
        return cls({name: _column(values) for name, values in columns.items()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV, with the columns' names as headings.

        Args:
            path: the file. One that exists is replaced.
        """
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
