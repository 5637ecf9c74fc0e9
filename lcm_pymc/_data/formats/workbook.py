"""Excel workbooks, old and new."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from typing import Any

from lcm_pymc._data import limits
from lcm_pymc._data.formats.grid import PROBE, names_found, sheet_of_rows
from lcm_pymc._data.sheet import Sheet
from lcm_pymc._data.values.cells import as_text, name_key
from lcm_pymc._data.wording import listed, option
from lcm_pymc._errors import DataError, unknown

XLSX_START = b"PK\x03\x04"
XLS_START = b"\xd0\xcf\x11\xe0"

#: For each worksheet, a function that starts on its rows.
Worksheets = dict[str, Callable[[], Iterator[list[str]]]]


def read_workbook(raw: bytes, wanted: Sequence[str], sheet: str | int | None) -> Sheet:
    """Read one worksheet from the bytes of a workbook."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            worksheets = _xlsx(raw) if raw.startswith(XLSX_START) else _xls(raw)
            name = _choose(worksheets, wanted) if sheet is None else _named(list(worksheets), sheet)
            table = sheet_of_rows(worksheets[name](), wanted, "workbook", None)
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:  # The two libraries raise a dozen unrelated types for a damaged file.
        raise DataError(
            f"The file cannot be read as an Excel workbook ({error}). It may be damaged, protected by a "
            "password or of another format: save it again as .xlsx or CSV."
        ) from error
    if len(worksheets) > 1:
        table.notes.append(f"Read from sheet {name!r}.")
    return table


def _named(names: list[str], sheet: str | int) -> str:
    found = [name for name in names if name == str(sheet)]
    found = found or [name for name in names if name_key(name) == name_key(sheet)]
    if len(found) == 1:
        return found[0]
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    raise DataError(unknown("sheet", sheet, names))


def _choose(worksheets: Worksheets, wanted: Sequence[str]) -> str:
    """The only worksheet that has cells or, of several, the only one that has the wanted columns."""
    found = {}
    for name, rows in worksheets.items():
        if top := [row for row in islice(rows(), PROBE) if any(row)]:
            found[name] = max(names_found(row, wanted) for row in top)
    if not found:
        raise DataError("The workbook is empty. It needs a row of column names, then rows of results.")
    best = [name for name, names in found.items() if names == max(found.values())]
    if len(best) > 1:
        raise DataError(
            f"Several sheets could hold the data: {listed(map(repr, best))}. "
            f"Choose one, as in {option('sheet', best[0])}."
        )
    return best[0]


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _xlsx(raw: bytes) -> Worksheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
            raise DataError(
                f"Unpacked, the workbook is larger than the limit of {limits.FILE_BYTES // 10**6} MB. "
                "Save the columns that are needed as CSV."
            )

    @cache
    def book(values: bool) -> Any:
        opened = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
        for worksheet in opened.worksheets:
            # Some programs record too small an extent, which would cut the table short.
            worksheet.reset_dimensions()
        return opened

    def rows(name: str) -> Iterator[list[str]]:
        saved = None
        for number, row in enumerate(book(False)[name].iter_rows()):
            if saved is None and any(cell.data_type == "f" for cell in row):
                saved = islice(book(True)[name].iter_rows(), number, None)
            values = row if saved is None else next(saved)
            yield _trimmed([_xlsx_text(cell, value) for cell, value in zip(row, values)])

    return {worksheet.title: partial(rows, worksheet.title) for worksheet in book(False).worksheets}


def _xlsx_text(written: Any, saved: Any) -> str:
    """A cell's value. A formula that was never calculated must not pass for a missing result."""
    if written.data_type == "f" and saved.value is None and saved.data_type != "str":
        return f"{written.value} (a formula with no saved value)"
    return as_text(saved.value)


def _xls(raw: bytes) -> Worksheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_DATE:
            return as_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        return as_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def rows(worksheet: Any) -> Iterator[list[str]]:
        return (_trimmed([text(cell) for cell in row]) for row in worksheet.get_rows())

    return {worksheet.name: partial(rows, worksheet) for worksheet in book.sheets()}
