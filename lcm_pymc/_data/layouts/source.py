"""Open whatever the caller gave as a sheet."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from lcm_pymc._data import limits
from lcm_pymc._data.formats.grid import BARE_COUNTS
from lcm_pymc._data.formats.text_file import read_text
from lcm_pymc._data.formats.workbook import XLS_START, XLSX_START, read_workbook
from lcm_pymc._data.sheet import Sheet
from lcm_pymc._data.wording import option
from lcm_pymc._errors import DataError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def open_source(
    source: Source, wanted: Sequence[str] = (), sheet: str | int | None = None, encoding: str | None = None
) -> Sheet:
    """Open a file or DataFrame. The `wanted` column names help to find the header."""
    if isinstance(source, pd.DataFrame):
        opened = Sheet.of_frame(source)
    elif isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        raw = _contents(path)
        # The contents decide, since exports often carry the wrong extension.
        if raw.startswith((XLSX_START, XLS_START)):
            opened = replace(read_workbook(raw, wanted, sheet), name=path.name)
        else:
            opened = replace(read_text(raw, wanted, encoding), name=path.name)
    else:
        message = f"The data must be a file's path or a pandas DataFrame, not {type(source).__name__}."
        is_vector = isinstance(source, list | tuple | np.ndarray | pd.Series)
        raise DataError(f"{message} {BARE_COUNTS}" if is_vector else message)
    if sheet is not None and opened.kind != "workbook":
        raise DataError(
            f"The data are not a workbook, so they have no sheets. Remove {option('sheet', sheet)}."
        )
    if not len(opened) or not opened.header:
        raise DataError("The data are empty: there are no rows of results below the column names.")
    return opened


def _contents(path: Path) -> bytes:
    try:
        if path.stat().st_size <= limits.FILE_BYTES:
            with path.open("rb") as file:
                # A pipe has no size until it is read.
                raw = file.read() if path.is_file() else file.read(limits.FILE_BYTES + 1)
            if len(raw) <= limits.FILE_BYTES:
                return raw
    except FileNotFoundError:
        raise DataError(f"There is no file {str(path)!r}. Check its name and the working folder.") from None
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {str(path)[:200]!r}: {getattr(error, 'strerror', error)}.") from None
    raise DataError(
        f"{path.name} is larger than the limit of {limits.FILE_BYTES // 10**6} MB. "
        "Keep only the columns that are needed, or collapse the rows to counts."
    )
