"""Published data sets, each a table of counts with its citation."""

from __future__ import annotations

import dataclasses as _dataclasses
import typing as _typing

from lcm_pymc import _errors
from lcm_pymc._zoo import folders as _folders

if _typing.TYPE_CHECKING:
    from pathlib import Path

    from lcm_pymc._data.diagnostic_data import DiagnosticData

__all__ = ["load", "names", "path"]


def names() -> list[str]:
    """The names that `load` and `path` take."""
    return sorted(_folders.catalogue("datasets"))


def path(name: str) -> Path:
    """A data set's CSV file."""
    if name not in names():
        raise _errors.DataError(_errors.unknown("data set", name, names()))
    return _folders.folder("datasets") / f"{name}.csv"


def load(name: str) -> DiagnosticData:
    """Read a data set. Print it to see its table, citation and notes.

    >>> load("strongyloides").n_subjects
    162
    """
    import pandas as pd

    from lcm_pymc._data.diagnostic_data import DiagnosticData
    from lcm_pymc._data.read import read_data

    frame = pd.read_csv(path(name), dtype=str, keep_default_na=False)
    entry = _folders.catalogue("datasets")[name]
    for column, levels in entry.get("levels", {}).items():
        frame[column] = pd.Categorical(frame[column], levels, ordered=True)
    data = read_data(frame, count="count", **entry["columns"])
    notes = (*entry["notes"], *data._origin.notes)
    origin = _dataclasses.replace(data._origin, name=name, citation=entry["citation"], notes=notes)
    return DiagnosticData(data._table, origin)
