"""Results that are levels, numbers, or several runs of one test."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lcm_pymc._base.errors import DataError
from lcm_pymc._data.cells import Column
from lcm_pymc._data.sheet import Sheet
from lcm_pymc._data.table import MISSING, Readings, Scale
from lcm_pymc._data.values.codes import Declared, read_results
from lcm_pymc._data.values.cutoffs import PERHAPS_NOTHING_FOUND, measurements
from lcm_pymc._data.values.vocabulary import code_key, meaning_of
from lcm_pymc._data.wording import listed, literal, option, quoted


def read_scale(
    sheet: Sheet, scale: Scale, declared: Declared, decimal: str | None
) -> tuple[Readings, dict[str, str]]:
    """One test's readings, and the meaning of each of its codes that is no level or number."""
    runs = [sheet.column(name) for name in scale.columns]
    values, written = np.empty((len(sheet), len(runs))), {}
    bounds = np.zeros(values.shape, dtype=np.int8)
    own = replace(
        declared,
        by_column={x.name: declared.by_column.get(scale.name, {}) for x in runs},
        cutoffs={x.name: declared.cutoffs[scale.name] for x in runs if scale.name in declared.cutoffs},
    )
    if scale.kind == "binary":
        results, codes = read_results(sheet, runs, own, decimal, of_runs=True)
        written = {code: meaning for column in codes.values() for code, meaning in column.items()}
        return Readings.exact(scale, np.where(results == MISSING, np.nan, results)), written
    for i, column in enumerate(runs):
        if scale.kind == "levels":
            found, sides = _levels(sheet, column, scale, own), np.zeros(len(column.values))
        else:
            found, sides = _numbers(sheet, column, scale, own, decimal)
        values[:, i], bounds[:, i] = found[column.codes], sides[column.codes]
        written |= {column.texts[j]: "missing" for j in np.flatnonzero(np.isnan(found))}
    return Readings(scale, values, bounds), written


def _is_gap(key: str, column: Column, declared: Declared) -> bool:
    given = declared.of_column(column.name).get(key)
    return given == "missing" or (key not in PERHAPS_NOTHING_FOUND and meaning_of(key) == "missing")


def _levels(sheet: Sheet, column: Column, scale: Scale, declared: Declared) -> np.ndarray:
    position = {code_key(level): i for i, level in enumerate(scale.levels)}
    found = np.array([position.get(code_key(text), np.nan) for text in column.texts], dtype=float)
    for i in np.flatnonzero(np.isnan(found)):
        if not _is_gap(code_key(text := column.texts[i]), column, declared):
            remedy = (
                "Recode it as in the fitted data."
                if declared.learned
                else (
                    f"Correct it, add it to {option('levels')}, or give "
                    f"{option('missing', literal(text), scale.name)}."
                )
            )
            raise DataError(
                f"{sheet.describe(column, column.codes == i)}, which is not among the levels "
                f"{listed(map(quoted, scale.levels), 12)}. {remedy}"
            )
    return found


def _numbers(
    sheet: Sheet, column: Column, scale: Scale, declared: Declared, decimal: str | None
) -> tuple[np.ndarray, np.ndarray]:
    signs, found = measurements(sheet, column, decimal)
    found, given = found.copy(), declared.of_column(column.name)
    for i in range(len(found)) if given else np.flatnonzero(~np.isfinite(found)):
        key, doubt = code_key(column.texts[i]), None
        if np.isfinite(found[i]):
            if key in declared.gaps(column.name):
                found[i] = np.nan
            elif given.get(key) == "missing":
                doubt = "which marks a missing result, but could be a measurement here. If it is a gap"
        elif _is_gap(key, column, declared):
            found[i] = np.nan
        else:
            doubt = (
                "which is not a number. If it lies beyond a limit, write that, as in <0.1 or >40. If it "
                "is a gap"
            )
        if doubt:
            remedy = (
                "empty the cell"
                if declared.learned
                else f"give {option('missing', literal(column.texts[i]), scale.name)}"
            )
            raise DataError(f"{sheet.describe(column, column.codes == i)}, {doubt}, {remedy}.")
    return found, np.array([{"<": -1, ">": 1}.get(sign[:1], 0) for sign in signs]) * ~np.isnan(found)
