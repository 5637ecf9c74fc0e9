"""OpenDocument spreadsheets.

Their XML is read directly: the maintained libraries give merged cells, error values and formulas without a
value all as empty cells, which would pass for missing results.
"""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse

from lcm_pymc._data import limits
from lcm_pymc._data.cells import UNCALCULATED, cell_text, tidy
from lcm_pymc._data.formats.worksheet import Contents, Range, Worksheet, check_unpacked

MIMETYPE = b"application/vnd.oasis.opendocument.spreadsheet"
_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text", "style")
)


class _Table:
    """One table's rows, gathered as they are parsed."""

    def __init__(self) -> None:
        #: Each row with the number of times that it is repeated.
        self._runs: list[tuple[list[str], int]] = []
        self._merged: list[Range] = []
        self._hidden: list[int] = []
        self._n_rows = self._size = 0

    def add(self, row: Element) -> None:
        cells: list[str] = []
        column, times = 0, int(row.get(f"{_TABLE}number-rows-repeated", 1))
        for cell in row:
            repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if cell.tag == f"{_TABLE}table-cell" and (text := _text(cell)) and column <= limits.COLUMNS:
                cells += [""] * (column - len(cells)) + [text] * min(repeats, limits.COLUMNS + 1)
                down, across = (int(cell.get(f"{_TABLE}number-{x}-spanned", 1)) for x in ("rows", "columns"))
                if down * across > 1:
                    self._merged.append((self._n_rows, column, self._n_rows + down - 1, column + across - 1))
            column += repeats
        self._size += 8 * times * (len(cells) + 1)
        check_unpacked(self._size)
        if cells and row.get(f"{_TABLE}visibility", "visible") != "visible":
            self._hidden += range(self._n_rows + 1, self._n_rows + times + 1)
        self._runs.append((cells, times))
        self._n_rows += times

    def contents(self) -> Contents:
        last = max((i for i, (cells, _) in enumerate(self._runs) if cells), default=-1)
        rows = (list(cells) for cells, times in self._runs[: last + 1] for _ in range(times))
        return Contents(rows, self._merged, self._hidden)


def worksheets(archive: zipfile.ZipFile) -> list[Worksheet]:
    found, table, hiding = [], _Table(), set()
    with archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                table.add(element)
                element.clear()
            elif element.tag == f"{_STYLE}style":
                if any(child.get(f"{_TABLE}display") == "false" for child in element):
                    hiding.add(element.get(f"{_STYLE}name"))
            elif element.tag == f"{_TABLE}table":
                visible = element.get(f"{_TABLE}style-name") not in hiding
                found.append(Worksheet(element.get(f"{_TABLE}name", ""), visible, table.contents))
                table = _Table()
    return found


def _text(cell: Element) -> str:
    kind, paragraphs = cell.get(f"{_OFFICE}value-type"), cell.findall(f"{_TEXT}p")
    shown = tidy(" ".join("".join(_pieces(paragraph)) for paragraph in paragraphs))
    if f"{_TABLE}formula" in cell.attrib and kind is None and not paragraphs:
        return UNCALCULATED
    if kind in ("float", "percentage", "currency") and not shown.startswith(("#", "Err:")):
        return cell_text(float(cell.get(f"{_OFFICE}value", "nan")))
    if kind == "boolean":
        return cell_text(cell.get(f"{_OFFICE}boolean-value") == "true")
    if kind == "date":
        return cell.get(f"{_OFFICE}date-value", "").removesuffix("T00:00:00").replace("T", " ")
    return shown or tidy(cell.get(f"{_OFFICE}string-value", ""))


def _pieces(element: Element) -> Iterator[str]:
    yield " " if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break") else element.text or ""
    for child in element:
        yield from _pieces(child)
        yield child.tail or ""
