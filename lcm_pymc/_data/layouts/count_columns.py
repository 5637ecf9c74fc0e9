"""Rows with several counts: by population, positives out of tested, and TP, FP, FN and TN."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lcm_pymc._base.errors import DataError
from lcm_pymc._data.cells import Column, name_key
from lcm_pymc._data.layouts.block import Block, note_added_rows, read_block, unfold
from lcm_pymc._data.layouts.request import Request, names_of
from lcm_pymc._data.layouts.roles import TEST_NAME, n_distinct, note_spare_counts, words_of
from lcm_pymc._data.layouts.totals import summing_column
from lcm_pymc._data.sheet import Sheet
from lcm_pymc._data.values.vocabulary import is_number
from lcm_pymc._data.wording import option

#: Each outcome's results, on the index test and then the reference.
_OUTCOMES = {"tp": "++", "fp": "+-", "fn": "-+", "tn": "--"}
_SPELLINGS = {
    spelling: key
    for key, words in zip(_OUTCOMES, ("truepos", "falsepos", "falseneg", "trueneg"))
    for whole in [words + ("itive" if words.endswith("pos") else "ative")]
    for spelling in (key, words, whole, whole + "s")
}


def unused_name(sheet: Sheet, name: str) -> str:
    return next(
        x for x in (name, *(f"{name} {i}" for i in range(2, len(sheet.header) + 3))) if not sheet.matches(x)
    )


def by_population(
    sheet: Sheet, request: Request, used: Sequence[int], decimal: str | None
) -> tuple[Sheet, Request]:
    """Each column of counts is a stratum."""
    cells = [sheet.find(name) for name in request.count]
    # A total may cover populations that were left out on purpose.
    others = note_spare_counts(sheet, used[: len(request.tests)], used[len(request.tests) :], *cells)
    block = read_block(sheet, cells, used, decimal, margins=not others)
    if (total := summing_column(block.counts)) is not None:
        raise DataError(
            f"Column {block.headers[total]!r} is the sum of the other counts, so its subjects would count "
            f"twice. Give {option('count', [x for i, x in enumerate(request.count) if i != total])}."
        )
    name = unused_name(sheet, "stratum")
    return unfold(
        block, replace(request, stratum=(*request.stratum, name)), used, {name: block.headers}, "column"
    )


def out_of_tested(
    sheet: Sheet, request: Request, used: Sequence[int], decimal: str | None
) -> tuple[Sheet, Request]:
    """So many positive of so many, on one test."""
    if len(request.tests) > 1:
        raise DataError(
            f"{option('positives')} and {option('tested')} hold the totals of one test, so {option('tests')} "
            "takes only its name. Several tests need the count of each pattern of their results."
        )
    cells = [sheet.find(name) for name in names_of([request.positives, request.tested])]
    if len({*cells, *used}) < len(set(used)) + 2:
        raise DataError(
            f"{option('positives')} and {option('tested')} each need a column that has no other role."
        )
    block = read_block(sheet, cells, used, decimal, margins=False)
    positives, tested = block.counts.T
    if (over := positives > tested).any():
        row = int(over.argmax())
        raise DataError(
            f"In {block.sheet.place(row)} there are {positives[row]:,} positives of {tested[row]:,} tested. "
            "Correct the counts, or check that the two columns are not swapped."
        )
    _refuse_added_tests(block, request, used)
    note_added_rows(block.sheet, used)
    block = replace(block, counts=np.column_stack([positives, tested - positives]), headers=["+", "-"])
    tests = request.tests or ("test",)
    return unfold(block, replace(request, tests=tests), used, {tests[0]: "+-"})


def _refuse_added_tests(block: Block, request: Request, used: Sequence[int]) -> None:
    """Stop the totals of different tests, which may be of the same subjects, from being added up."""
    sheet = block.sheet
    for position in block.spare:
        name = sheet.header[position]
        words = words_of(name)
        names_tests = words & TEST_NAME and words <= TEST_NAME | {"name", "type", "kit", "index"}
        if names_tests and n_distinct(sheet, [*used, position]) > n_distinct(sheet, used):
            raise DataError(
                f"Rows that differ in {name!r} would be added up as one test's. Keep one test's rows or, if "
                f"they are of different subjects, give {option('stratum', [*request.stratum, name])}."
            )


def outcome_columns(sheet: Sheet) -> list[int]:
    """The positions of TP, FP, FN and TN; empty unless the sheet has all four."""
    found = {
        _SPELLINGS.get(name_key(sheet.header[p]).replace("-", "").replace(".", "")): p for p in sheet.others()
    }
    return [found[key] for key in _OUTCOMES] if found.keys() >= _OUTCOMES.keys() else []


def by_outcome(
    sheet: Sheet, request: Request, used: Sequence[int], decimal: str | None
) -> tuple[Sheet, Request]:
    """An index test against a reference, with a row for each study or stratum."""
    names = request.results
    if not request.tests:
        names = ("index", request.truth or "reference")
    if len(names) != 2:
        raise DataError(
            f"TP, FP, FN and TN compare two tests. Name both, the index test first, as in "
            f"{option('tests', ['index', 'reference'])}."
        )
    block = read_block(sheet, outcome_columns(sheet), used, decimal)
    sheet, used = block.sheet, list(used)
    if not request.stratum and len(sheet) > 1:
        position = next((p for p in block.spare if _names_rows(sheet, sheet.load(p))), None)
        if position is None:
            numbers = Column.of_text(unused_name(sheet, "study"), [str(i + 1) for i in range(len(sheet))])
            position, every = len(sheet.header), dict(enumerate(sheet.header))
            sheet = sheet.reshaped(np.arange(len(sheet)), every, [numbers], sheet.index)
        sheet.notes.append(
            f"Each row is a stratum, named by {sheet.header[position]!r}. To group them, give "
            f"{option('stratum')}."
        )
        request, used = replace(request, stratum=(sheet.header[position],)), [*used, position]
    else:
        _refuse_added_tests(block, request, used)
    results = {name: [signs[i] for signs in _OUTCOMES.values()] for i, name in enumerate(names)}
    tests = names[: 2 - bool(request.truth)]
    return unfold(replace(block, sheet=sheet), replace(request, tests=tests), used, results)


def _names_rows(sheet: Sheet, column: Column) -> bool:
    """Whether a column gives each row a name of its own."""
    distinct = len({text.casefold() for text in column.texts if text}) == len(sheet)
    return distinct and (name_key(column.name) in ("study", "id") or not any(map(is_number, column.texts)))
