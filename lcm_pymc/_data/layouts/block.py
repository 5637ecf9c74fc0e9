"""Columns of counts side by side: checked against their totals, and unfolded to a row for each cell."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lcm_pymc._base.errors import DataError
from lcm_pymc._data.cells import Column, name_key
from lcm_pymc._data.layouts.request import Request
from lcm_pymc._data.layouts.totals import count_totals, says_total
from lcm_pymc._data.sheet import Sheet
from lcm_pymc._data.values.numbers import is_serial, read_counts, whole_numbers
from lcm_pymc._data.wording import option

#: The name of the count column of an unfolded table. No header can have it.
COUNT = "\0count"


@dataclass(frozen=True, eq=False)
class Block:
    #: Without its empty rows and its rows of totals.
    sheet: Sheet
    #: (rows, columns).
    counts: np.ndarray
    headers: list[str]
    #: The positions of the columns that have no role, and are not totals.
    spare: list[int]
    #: Whether a column of totals vouches for every row.
    checked: bool


def read_block(
    sheet: Sheet, cells: list[int], used: Sequence[int], decimal: str | None, *, margins: bool = True
) -> Block:
    """Read the columns `cells`. With `margins`, a column of totals must be their sum."""
    spare = sheet.others([*used, *cells])
    sums = [p for p in spare if margins and (says_total(sheet.header[p]) or name_key(sheet.header[p]) == "n")]
    for position in (*cells, *sums):
        sheet.find(sheet.header[position])
    totals = count_totals(sheet, cells + [p for p in sums if says_total(sheet.header[p])], used, decimal)
    sheet = sheet.take(np.flatnonzero(~totals & ~sheet.blank))
    counts = np.column_stack([read_counts(sheet, sheet.load(position), decimal) for position in cells])
    is_checked = [_check_margin(sheet, position, counts.sum(axis=1), decimal) for position in sums]
    if len(counts) > 2 and counts[-1].sum() >= 20 and (counts[-1] == counts[:-1].sum(axis=0)).all():
        raise DataError(
            f"The counts in {sheet.place(len(sheet) - 1)} are the sums of the rows above. If the row is a "
            "total, call it 'Total' or delete it. If not, move it up."
        )
    headers = [sheet.header[position] for position in cells]
    return Block(sheet, counts, headers, [p for p in spare if p not in sums], any(is_checked))


def _check_margin(sheet: Sheet, position: int, sums: np.ndarray, decimal: str | None) -> bool:
    """Check a column of totals, and say whether it was one."""
    column = sheet.load(position)
    if not says_total(column.name):
        values = whole_numbers(column)
        if values is None or is_serial(values):
            return False
    given = np.flatnonzero(~column.is_empty())
    stated = read_counts(sheet.take(given), column.take(given), decimal)
    if (wrong := stated != sums[given]).any():
        row = int(given[wrong.argmax()])
        raise DataError(
            f"Column {column.name!r} gives a total of {stated[wrong][0]:,} in "
            f"{sheet.place(row, column.name)}, but the counts add up to {sums[row]:,}. Correct the counts "
            "or the total."
        )
    sheet.notes.append(f"Checked and left out: the column of totals {column.name!r}.")
    return len(given) == len(sums)


def note_added_rows(sheet: Sheet, used: Sequence[int]) -> None:
    if len(sheet) > 1 and not used:
        sheet.notes.append(
            f"The {len(sheet):,} rows were added up. To keep them apart, give {option('stratum')}."
        )


def unfold(
    block: Block,
    request: Request,
    used: Sequence[int],
    columns: Mapping[str, Sequence[str]],
    level: str = "pattern",
) -> tuple[Sheet, Request]:
    """A row for each cell, with the `used` columns, counts, and `columns` that describe the block's own."""
    sheet, kept = block.sheet, {position: block.sheet.header[position] for position in used}
    taken = {name_key(name) for name in columns}
    for position, name in kept.items():
        if name_key(name) in taken:
            kept[position] = f"{name} group"
            sheet.notes.append(f"Column {name!r} has the name of a test, so it is called {kept[position]!r}.")

    def renamed(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(kept[sheet.find(x)] if name_key(x) in taken and sheet.matches(x) else x for x in names)

    rows, cell = np.divmod(np.arange(block.counts.size), len(block.headers))
    added = [Column.of_text(name, list(values)).take(cell) for name, values in columns.items()]
    added.append(Column.of_series(COUNT, pd.Series(block.counts.ravel())))
    index = pd.MultiIndex.from_arrays(
        [sheet.index[rows].to_flat_index(), np.array(block.headers, dtype=object)[cell]],
        names=[sheet.index.name or "row", level],
    )
    roles = {
        "stratum": renamed(request.stratum),
        "covariates": renamed(request.covariates),
        "count": (COUNT,),
    }
    return sheet.reshaped(rows, kept, added, index), replace(request, positives=None, tested=None, **roles)  # type: ignore[arg-type]
