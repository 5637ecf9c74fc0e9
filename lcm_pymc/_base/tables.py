"""A table as aligned text, CSV or JSON."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from lcm_pymc._base.display import formatted
from lcm_pymc._base.text import visible

#: Text that a spreadsheet would run as a formula. A negative number is safe.
_FORMULA = re.compile(r"\s*(?!-[0-9]+(\.[0-9]+)?$)[-=+@＝＋－＠]")


def as_text(table: pd.DataFrame) -> str:
    columns = []
    for name, column in formatted(table).items():
        cells = [visible(cell) for cell in (str(name), *column)]
        align = str.rjust if pd.api.types.is_numeric_dtype(table[name]) else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns))


def _rows(table: pd.DataFrame) -> list[list[Any]]:
    """Plain Python values, with None for a gap."""
    return [
        [
            None if pd.isna(value) else value.item() if isinstance(value, np.generic) else value
            for value in row
        ]
        for row in table.itertuples(index=False)
    ]


def as_csv(table: pd.DataFrame) -> str:
    def cell(value: Any) -> Any:
        return "'" * bool(_FORMULA.match(value)) + visible(value) if isinstance(value, str) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in [table.columns, *_rows(table)])
    return text.getvalue().removesuffix("\n")


def as_json(table: pd.DataFrame) -> str:
    def cell(value: Any) -> Any:
        return None if isinstance(value, float) and math.isinf(value) else value

    return json.dumps([dict(zip(table.columns, map(cell, row))) for row in _rows(table)], indent=2)
