"""Published data sets, each a table of counts with its citation."""

from __future__ import annotations

import dataclasses as _dataclasses
import pathlib as _pathlib

import pandas as _pd

from lcm_pymc._base import errors as _errors
from lcm_pymc._data import diagnostic_data as _data
from lcm_pymc._data.read import read_data as _read_data
from lcm_pymc._zoo import folders as _folders

__all__ = ["load", "names", "path"]


def names() -> list[str]:
    """The names that `load` and `path` take."""
    return sorted(_folders.data_sets())


def path(name: str) -> _pathlib.Path:
    """A data set's CSV file."""
    if name not in names():
        raise _errors.DataError(_errors.unknown("data set", name, names()))
    return _folders.folder("datasets") / f"{name}.csv"


def load(name: str) -> _data.DiagnosticData:
    """Read a data set. Print it to see its table, citation and notes.

    >>> load("strongyloides").n_subjects
    162
    """
    frame = _pd.read_csv(path(name), dtype=str, keep_default_na=False)
    entry = _folders.data_sets()[name]
    for column, levels in entry.get("levels", {}).items():
        frame[column] = _pd.Categorical(frame[column], levels, ordered=True)
    data = _read_data(frame, count="count", **entry["columns"])
    notes = (*entry["notes"], *_data.origin_of(data).notes)
    origin = _dataclasses.replace(_data.origin_of(data), name=name, citation=entry["citation"], notes=notes)
    return _data.DiagnosticData(_data.table_of(data), origin)
