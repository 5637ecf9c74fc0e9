"""Read test results from a file or DataFrame."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lcm_pymc._data.diagnostic_data import DiagnosticData, Origin
from lcm_pymc._data.frames import stratum_columns
from lcm_pymc._data.layouts.arrange import Layout, Request, arrange, name_of, names_of
from lcm_pymc._data.layouts.roles import UNNAMED_TESTS
from lcm_pymc._data.layouts.source import Source, open_source
from lcm_pymc._data.subjects import collapse, follow, has_result, settle
from lcm_pymc._data.table import MISSING, Table
from lcm_pymc._data.values.codes import Declared, read_results
from lcm_pymc._data.values.covariates import read_covariate
from lcm_pymc._data.values.labels import read_strata
from lcm_pymc._data.values.numbers import read_counts
from lcm_pymc._data.values.vocabulary import code_key
from lcm_pymc._data.wording import counted, listed, option
from lcm_pymc._errors import DataError, LatentClassWarning, unknown

Code = str | float | bool
Codes = Code | Sequence[Code] | Mapping[str, Code | Sequence[Code]]


def read_data(
    source: Source,
    tests: str | Sequence[str] | None = None,
    *,
    stratum: str | Sequence[str] | None = None,
    count: str | int | None = None,
    covariates: str | Sequence[str] | None = None,
    truth: str | None = None,
    positive: Codes | None = None,
    negative: Codes | None = None,
    missing: Codes | None = None,
    sheet: str | int | None = None,
    drop_incomplete: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    synthetic: bool = False,
) -> DiagnosticData:
    """Read test results, given as a row per subject or as counts.

    Print the result to see the cross-table, how each code was read and who was left out.

    Parameters
    ----------
    source
        The path of a delimited text file or an Excel workbook, or a DataFrame, which is not changed.
    tests
        The columns of results. They may be left out when every other column holds results, or when the
        headers are patterns such as `PCR+/Ab-`. For headers such as `(+,+,-)` they give the order.
    stratum
        The column, or columns, that divide the subjects into populations.
    count
        The column of numbers of subjects. `count=1` states that each row is one subject.
    covariates
        Columns of numbers or categories for use in a regression.
    truth
        The column of a gold standard, empty for subjects who were not verified.
    positive, negative, missing
        What codes mean, beyond the usual ones: a code, a list, or a dict of either by column. `missing`
        applies to a stratum or covariate only when a dict names it.
    sheet
        A worksheet's name, or its position from 0.
    drop_incomplete
        Leave out subjects whose stratum or covariate is missing, instead of raising an error.
    encoding
        The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.
    decimal
        `"."` or `","`, for numbers such as `1.250` that could be read either way.
    synthetic
        Mark simulated data, so that tables, plots and reports call them synthetic.

    Raises
    ------
    DataError
        If the data are faulty or ambiguous. The message names the cause and the remedy.

    Examples
    --------
    >>> frame = pd.DataFrame({"elisa": ["pos", "pos", "neg"], "pcr": [1, 0, 0], "n": [12, 5, 83]})
    >>> read_data(frame, ["elisa", "pcr"], count="n").n_subjects
    100
    """
    if decimal not in (None, ".", ","):
        raise DataError(
            f"The decimal mark is {option('decimal', '.')} or {option('decimal', ',')}, not {decimal!r}."
        )
    request = Request(
        names_of(tests),
        names_of(stratum),
        names_of(covariates),
        name_of("truth", truth),
        name_of("count", count),
    )
    if tests is not None and not request.tests:
        raise DataError(f"{option('tests')} is empty. Name at least one column of results.")
    codes = {"positive": positive, "negative": negative, "missing": missing}
    opened = open_source(source, request.names, sheet, encoding)
    explained = {
        code_key(code)
        for given in (positive, negative)
        for some in (given.values() if isinstance(given, Mapping) else [given])
        for code in names_of(some)
    }
    layout = arrange(opened, request, explained, decimal)
    declared = Declared.of(codes, layout.request.results, (*request.stratum, *request.covariates))
    table, written, gaps = _read_rows(layout, declared, decimal)
    _note_kept_codes(layout, declared)
    table = replace(table, counts=_counts(layout, decimal))

    usable = np.ones(len(table.counts), dtype=bool)
    analysed = has_result(table) & (table.counts > 0)
    excluded = {}
    for name, gap in gaps.items():
        if (lost := gap & analysed & usable).any():
            if not drop_incomplete:
                raise DataError(
                    f"Column {name!r} is missing in {layout.sheet.name_rows(lost, name)}. Fill it in, or "
                    f"leave those subjects out with {option('drop_incomplete', True)}."
                )
            excluded[f"a missing {name}"] = int(table.counts[lost].sum())
        usable &= ~gap
    origin = Origin(
        layout.index,
        layout.row,
        written,
        excluded,
        tuple(opened.notes),
        opened.name,
        synthetic=bool(synthetic),
    )
    data = DiagnosticData(*settle(table, origin, usable))
    if tests is None and any(note.startswith(UNNAMED_TESTS) for note in origin.notes):
        message = (
            f"These columns were all read as tests: {listed(data.tests, 12)}. A 0/1 covariate looks the "
            f"same, so name the tests with {option('tests')}."
        )
        warnings.warn(message, LatentClassWarning, stacklevel=2)
    return data


def read_like(source: Source, data: DiagnosticData, covariates: Sequence[str]) -> DiagnosticData:
    """Read new subjects as `data` was read, for prediction.

    Every row counts once, even without results. The strata are those of the new subjects, spelled as in
    `data` where it has them.
    """
    like = data._table
    for name in covariates:
        if name not in data.covariates:
            raise DataError(unknown("covariate", name, data.covariates))
    request = Request(like.tests, tuple(stratum_columns(like)), tuple(covariates), like.truth_column, "1")
    opened = open_source(source, request.names)
    if like.truth_column is not None and not opened.matches(like.truth_column):
        request = replace(request, truth=None)
    layout = arrange(opened, request, (), None)
    table, written, gaps = _read_rows(layout, Declared.learn(data._origin.codes), None, like)
    usable = np.ones(len(table.counts), dtype=bool)
    for name, gap in gaps.items():
        if (lost := gap & ~layout.sheet.blank).any():
            raise DataError(
                f"Column {name!r} is missing in {layout.sheet.name_rows(lost, name)}, and a prediction "
                "needs it. Fill it in, or remove those subjects."
            )
        usable &= ~gap
    if not usable.any():
        raise DataError("The data are empty: no row describes a subject.")
    table, place = collapse(table, usable)
    origin = Origin(layout.index, follow(layout.row, place), written, {}, tuple(opened.notes), opened.name)
    return DiagnosticData(table, origin)


def _read_rows(
    layout: Layout, declared: Declared, decimal: str | None, like: Table | None = None
) -> tuple[Table, dict[str, dict[str, str]], dict[str, np.ndarray]]:
    """A table row for each row, the codes as written, and the gaps in each stratum column and covariate."""
    sheet, request = layout.sheet, layout.request
    results, written = read_results(sheet, [sheet.column(name) for name in request.results], declared)
    strata = read_strata(
        sheet,
        [sheet.column(name) for name in request.stratum],
        [declared.gaps(name) for name in request.stratum],
        [stratum_columns(like)[name] if like else () for name in request.stratum],
    )
    covariates = pd.DataFrame(index=pd.RangeIndex(len(sheet)))
    gaps = dict(strata.gaps)
    for name in request.covariates:
        known = like.covariates[name] if like else None
        covariates[name] = read_covariate(sheet, name, declared.gaps(name), decimal, known)
        gaps[name] = covariates[name].isna().to_numpy() | gaps.get(name, False)
    table = Table(
        tests=request.tests,
        results=results[:, : len(request.tests)],
        counts=np.ones(len(sheet), dtype=np.int64),
        stratum=strata.place,
        truth=np.full(len(sheet), MISSING, dtype=np.int8) if request.truth is None else results[:, -1],
        covariates=covariates,
        strata=strata.labels,
        stratum_columns=strata.columns,
        truth_column=request.truth,
    )
    return table, written, gaps


def _counts(layout: Layout, decimal: str | None) -> np.ndarray:
    sheet, request = layout.sheet, layout.request
    if request.count is not None:
        return read_counts(sheet, sheet.column(request.count), decimal)
    counts = np.ones(len(sheet), dtype=np.int64)
    # Where subjects have other columns to fill, a wholly empty row is spacing and not a subject.
    if len(sheet.others()) > len(request.results) and sheet.blank.any():
        counts[sheet.blank] = 0
        sheet.notes.append(f"Ignored: {counted(int(sheet.blank.sum()), 'empty row')}.")
    return counts


def _note_kept_codes(layout: Layout, declared: Declared) -> None:
    """Say when a code for a missing result is also a value of a stratum or covariate, where it is kept."""
    codes = {code for code, meaning in declared.everywhere.items() if code and meaning == "missing"}
    for name in (*layout.request.stratum, *layout.request.covariates) if codes else ():
        for code in sorted(codes.intersection(map(code_key, layout.sheet.column(name).texts))):
            layout.sheet.notes.append(
                f"{code!r} marks a missing result, but was kept as a value of {name!r}. If it is a gap "
                f"there too, give the codes by column, as in {option('missing', code, name)}."
            )
