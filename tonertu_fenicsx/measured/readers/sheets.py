"""Spreadsheets, whose sheets are read as if they had been saved as text."""

import csv
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, time, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...support.errors import InputError, suggest
from ...support.wording import option
from ..rows import Rows, check_rows
from .tables import read_table


def read_workbook(path: Path, given: Mapping[str, str], wanted: str | None) -> list[Rows]:
    """The sheet that holds a recording, or all that each hold one individual or one frame."""
    sheets, found, refusals = _sheets(path), {}, []
    if wanted is not None and wanted not in sheets:
        raise InputError(f"There is no sheet '{wanted}'. {suggest(wanted, sheets)}"[:300])
    # Imaris has a sheet for each of its statistics, and Icy repeats its tracks side by side on a second.
    own = ["Position"] if "Position" in sheets else ["Tracks"] if "Tracks 2" in sheets else list(sheets)
    with TemporaryDirectory() as folder:
        for name in own if wanted is None else [wanted]:
            count = _write(sheets[name], table := Path(folder, "sheet.txt"))
            try:
                found[name] = rows = read_table(table, given)
                rows.name = path.name + f", sheet {name}" * (len(own) > 1)
            except InputError as error:
                # A fault in a sheet of data must not pass for a sheet of remarks.
                if str(error).startswith("Line "):
                    raise InputError(f"Sheet '{name}': {error}") from None
                refusals.append((count, f"Sheet '{name}': {error}"))
    if not found:
        raise InputError(max(refusals)[1] if refusals else "It has no sheets.")
    is_piece = (
        rows.span[0] == rows.span[1] or (len(rows.labels) < 2 and not rows.has_velocity)
        for rows in found.values()
    )
    if len(found) > 1 and not all(is_piece):
        raise InputError(
            f"The sheets {', '.join(found)[:150]} all hold data. Choose one, as in "
            f"{option('sheet', next(iter(found)))}."
        )
    return list(found.values())


def _sheets(path: Path) -> dict[str, Iterable[list[Any]]]:
    """Each sheet's rows, which are read when they are asked for."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return _old_sheets(path)
        from python_calamine import CalamineWorkbook

        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)

    def cells(name: str) -> Iterator[list[Any]]:
        sheet = book.get_sheet_by_name(name)
        check_rows(sheet.total_height * sheet.total_width / 10)
        yield from sheet.to_python(skip_empty_area=False)

    return {name: cells(name) for name in book.sheet_names}


def _old_sheets(path: Path) -> dict[str, Iterable[list[Any]]]:
    """Calamine refuses the .xls files that Java programs write."""
    import xlrd

    book = xlrd.open_workbook(path, on_demand=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment if cell.value >= 1 else moment.time()
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def cells(name: str) -> Iterator[list[Any]]:
        yield from ([value(cell) for cell in row] for row in book.sheet_by_name(name).get_rows())

    return {name: cells(name) for name in book.sheet_names()}


def _write(rows: Iterable[list[Any]], path: Path) -> int:
    count = 0
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t")
        for row in rows:
            writer.writerow(map(_text, row))
            count += 1
    return count


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds() // 60:.0f}:{cell.total_seconds() % 60:09.6f}"
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return " ".join(str(cell).split())
