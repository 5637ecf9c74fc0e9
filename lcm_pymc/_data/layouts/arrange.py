"""Give each column its role, and bring every layout to one: a column per test, and perhaps one of counts."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lcm_pymc._data import limits
from lcm_pymc._data.layouts.patterns import COUNT, find_patterns, unfold
from lcm_pymc._data.layouts.roles import only_tests, refuse_bare_counts, refuse_uncounted
from lcm_pymc._data.layouts.totals import count_totals, subject_totals
from lcm_pymc._data.sheet import Sheet
from lcm_pymc._data.subjects import positions
from lcm_pymc._data.values.cells import as_text, name_key
from lcm_pymc._data.wording import option
from lcm_pymc._errors import DataError


def names_of(given: object) -> tuple[str, ...]:
    """One name or several, as strings."""
    if given is None:
        return ()
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    names = [str(name) if isinstance(name, str) else as_text(name) for name in given]
    return tuple(sorted(names) if isinstance(given, set | frozenset) else names)


def name_of(argument: str, given: object) -> str | None:
    names = names_of(given)
    if len(names) > 1:
        raise DataError(f"{option(argument)} takes one column, but was given {len(names)}.")
    return names[0] if names else None


@dataclass(frozen=True)
class Request:
    """The columns that the caller named."""

    #: Empty when they are left to the reader.
    tests: tuple[str, ...]
    stratum: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    truth: str | None = None
    #: A column, or "1" to say that each row is one subject.
    count: str | None = None

    def __post_init__(self) -> None:
        if len(self.tests) > limits.TESTS:
            raise DataError(
                f"There are {len(self.tests):,} tests, and the limit is {limits.TESTS}. Check that the rows "
                f"are subjects and the columns tests, and name fewer with {option('tests')}."
            )

    @property
    def results(self) -> tuple[str, ...]:
        """The tests, then the true status."""
        return (*self.tests, *names_of(self.truth))

    @property
    def names(self) -> tuple[str, ...]:
        """The names to look for in a header."""
        return (
            *self.results,
            *self.stratum,
            *self.covariates,
            *names_of(None if self.count == "1" else self.count),
        )


@dataclass(frozen=True, eq=False)
class Layout:
    """A sheet without its totals, with the columns to read from it."""

    sheet: Sheet
    request: Request
    #: The labels of the source's rows.
    index: pd.Index
    #: Each source row's position in `sheet`, or -1.
    row: np.ndarray


def arrange(sheet: Sheet, request: Request, declared: Collection[str], decimal: str | None) -> Layout:
    """Find the layout of a sheet. `declared` holds the codes that the caller explained."""
    groups = [sheet.find(name) for name in (*request.stratum, *request.covariates)]
    truth = [sheet.find(name) for name in names_of(request.truth) if sheet.matches(name)]
    by_subject = request.count == "1" and not sheet.matches("1")
    if by_subject:
        request = replace(request, count=None)

    if patterns := find_patterns(sheet, request.tests or None, groups + truth):
        if request.count is not None:
            raise DataError(f"The counts are in the columns headed by patterns. Remove {option('count')}.")
        others = tuple(test for test in patterns.tests if name_key(test) != name_key(request.truth))
        sheet = unfold(sheet, patterns, groups + truth, decimal)
        request = replace(request, tests=request.tests or others, count=COUNT)
        _check_roles(sheet, request)
        return Layout(sheet, request, sheet.index, np.arange(len(sheet)))

    counts = [sheet.find(name) for name in names_of(request.count)]
    used = groups + [sheet.find(name) for name in names_of(request.truth)]
    is_counted = by_subject or bool(counts)
    if not request.tests:
        request = replace(request, tests=tuple(only_tests(sheet, used + counts, declared, is_counted)))
    elif not any(map(sheet.matches, request.tests)):
        refuse_bare_counts(sheet)
    _check_roles(sheet, request)
    tests = [sheet.find(test) for test in request.tests]
    totals = count_totals(sheet, counts, tests + used, decimal) if counts else subject_totals(sheet, tests)
    body = sheet.take(np.flatnonzero(~totals)) if totals.any() else sheet
    if not is_counted:
        refuse_uncounted(body, tests, used)
    return Layout(body, request, sheet.index, positions(~totals))


def _check_roles(sheet: Sheet, request: Request) -> None:
    """Each column has one role, except that a stratum may also be a covariate."""
    roles: dict[int, list[str]] = {}
    for role in ("tests", "truth", "count", "stratum", "covariates"):
        for name in names_of(getattr(request, role)):
            held = roles.setdefault(sheet.find(name), [])
            if held and (held, role) != (["stratum"], "covariates"):
                where = (
                    f"twice in {option(role)}" if role in held else f"in {option(held[0])} and {option(role)}"
                )
                raise DataError(f"Column {name!r} is named {where}. Give each column one role, once.")
            held.append(role)
