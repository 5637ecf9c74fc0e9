"""What a column seems to be for: grounds to refuse a reading or to suggest one, never to choose."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from lcm_pymc._data.formats.grid import BARE_COUNTS
from lcm_pymc._data.layouts.patterns import find_patterns
from lcm_pymc._data.layouts.source import Source, open_source
from lcm_pymc._data.layouts.totals import says_total
from lcm_pymc._data.sheet import Sheet
from lcm_pymc._data.table import distinct
from lcm_pymc._data.values.cells import Column
from lcm_pymc._data.values.numbers import is_serial, whole_numbers
from lcm_pymc._data.values.vocabulary import GAP, code_key, is_number, keys, meaning_of
from lcm_pymc._data.wording import listed, option
from lcm_pymc._errors import DataError

UNNAMED_TESTS = "The tests were not named"

_FREQUENCY = keys(
    "freq, frequency, frequencies, frequencia, frecuencia, frequence, häufigkeit, effectif, fweight"
)
_COUNT = _FREQUENCY | keys(
    "count, counts, cnt, n, nobs, n obs, observed, anzahl, aantal, contagem, conteo, subjects, n subjects,"
    "patients, n patients, animals, n animals, individuals"
)
_PERHAPS_COUNT = keys("n, no, nr, number, weight")
_IDENTIFIER = keys(
    "id, no, nr, serial, row, index, subject, patient, animal, sample, specimen, record, tag, name, unnamed"
)
_STRATUM = keys(
    "stratum, strata, population, pop, herd, farm, flock, site, group, region, area, centre, center, clinic,"
    "hospital, village, district, country, cohort, study"
)
_TRUTH = keys("truth, gold, reference, disease, diseased, status, verified")
_COVARIATE = keys(
    "age, sex, gender, male, female, weight, height, bmi, parity, year, month, day, days, date, visit, dose,"
    "fever, febrile, symptoms, symptomatic, vaccinated, vaccine, pregnant, smoker, smoking, exposed,"
    "exposure, treated, treatment, urban, rural, adult, child, diabetes, diabetic, breed, sexo, idade, "
    "edad, alter"
)


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return {code_key(word) for word in re.findall(r"[^\W\d_]+", spaced)}


def _has_other_role(name: str) -> bool:
    return bool(_words(name) & (_IDENTIFIER | _STRATUM | _COVARIATE | _TRUTH))


def _holds_results(column: Column, declared: Collection[str] = ()) -> bool:
    """Whether most of a column's cells are codes for a result."""
    if len(column.values) > 30:
        return False
    found = [code_key(text) for text in column.texts]
    codes = set(found) - GAP
    if codes <= {"1", "2"} or codes & set(declared):
        return True
    if len(codes) > 4 and all(map(is_number, codes)):
        return False
    known = np.array([meaning_of(key) is not None for key in found])[column.codes]
    return bool(2 * known.sum() >= len(known) and any(map(meaning_of, codes)))


def _likely_tests(sheet: Sheet, positions: Sequence[int], declared: Collection[str] = ()) -> list[int]:
    return [
        position
        for position in positions
        if not _has_other_role(sheet.header[position])
        and code_key(sheet.header[position]) not in _COUNT
        and _holds_results(sheet.load(position), declared)
    ]


def _n_distinct(sheet: Sheet, positions: Sequence[int]) -> int:
    """How many different rows these columns make."""
    if not positions:
        return 1
    return len(distinct(np.column_stack([sheet.load(p).codes[~sheet.blank] for p in positions]))[0])


def likely_count(sheet: Sheet, tests: Sequence[int], used: Sequence[int]) -> int | None:
    """A column without a role that seems to hold numbers of subjects."""
    spare = sheet.others([*tests, *used])
    rows = int((~sheet.blank).sum())

    if not spare:
        return None

    @cache
    def all_differ() -> bool:
        """Whether no pattern is repeated, and not merely because a covariate never is."""
        return _n_distinct(sheet, [*tests, *used]) == rows and (rows == 1 or _n_distinct(sheet, used) < rows)

    @cache
    def has_subjects() -> bool:
        named = [p for p in spare if _words(sheet.header[p]) & _IDENTIFIER - _PERHAPS_COUNT - {"unnamed"}]
        return any(len(sheet.load(position).values) >= rows for position in named)

    for position in spare:
        key = code_key(sheet.header[position])
        if key in _COUNT and any(map(is_number, sheet.load(position).texts[:50])):
            numbers_rows = is_serial(whole_numbers(sheet.load(position)))
            if key in _FREQUENCY or all_differ() or not (numbers_rows or has_subjects()):
                return position
    # Whatever its name: subjects repeat their patterns, so rows that list each pattern once are a table.
    for position in spare if 2 <= rows <= 100_000 and not has_subjects() else ():
        words = _words(sheet.header[position])
        if _has_other_role(sheet.header[position]) and not words & _PERHAPS_COUNT:
            continue
        values = whole_numbers(sheet.load(position))
        if values is None or values.max() <= 2 or is_serial(values):
            continue
        if (words & _COUNT and all_differ()) or (rows > 2 and _lists_patterns(sheet, tests, used, position)):
            return position
    return None


def _lists_patterns(sheet: Sheet, tests: Sequence[int], used: Sequence[int], count: int) -> bool:
    """Whether the rows list many of the patterns, once for each group."""
    rows = int((~sheet.blank).sum())
    spare = [p for p in sheet.others([*tests, *used, count]) if 2 * len(sheet.load(p).values) <= rows]
    for groups in (list(used), [*used, *spare]):
        cells = 2 ** len(tests) * _n_distinct(sheet, groups)
        if _n_distinct(sheet, [*tests, *groups]) == rows and min(3, 2 ** len(tests)) * rows > cells:
            return True
    return False


def refuse_uncounted(sheet: Sheet, tests: Sequence[int], used: Sequence[int]) -> None:
    """Stop a count table from being read as one subject a row."""
    if (position := likely_count(sheet, tests, used)) is not None:
        name = sheet.header[position]
        raise DataError(
            f"Column {name!r} seems to hold numbers of subjects. If it does, give {option('count', name)}. "
            f"If each row is one subject, give {option('count', 1)}."
        )
    for name in (sheet.header[position] for position in sheet.others([*tests, *used])):
        if code_key(name) in _COUNT:
            sheet.notes.append(f"Each row was read as one subject. Column {name!r} was not used as a count.")


def refuse_bare_counts(sheet: Sheet) -> None:
    """Stop at a lone column of counts."""
    if len(sheet.header) == 1 and (values := whole_numbers(sheet.load(0))) is not None and values.max() > 9:
        raise DataError(BARE_COUNTS)


def only_tests(sheet: Sheet, used: Sequence[int], declared: Collection[str], is_counted: bool) -> list[str]:
    """The columns without a role, provided that all of them hold results."""
    spare = [position for position in sheet.others(used) if not sheet.load(position).is_empty().all()]
    tests = _likely_tests(sheet, spare, declared)
    names = [sheet.header[position] for position in tests]
    refuse_bare_counts(sheet)
    if not spare:
        raise DataError(f"No column is left for the tests' results. {BARE_COUNTS}")
    if tests and not is_counted:
        refuse_uncounted(sheet, tests, used)
    if others := [sheet.header[position] for position in spare if position not in tests]:
        message = f"Which columns are the tests? {listed(map(repr, others))} may not hold results."
        if names:
            raise DataError(f"{message} Name the tests, for example with {option('tests', names[:12])}.")
        is_numbers = all(whole_numbers(sheet.load(position)) is not None for position in spare)
        raise DataError(f"{message} Name the tests with {option('tests')}." + f" {BARE_COUNTS}" * is_numbers)
    sheet.notes.append(f"{UNNAMED_TESTS}, so every column without a role is one: {listed(names, 12)}.")
    return names


@dataclass(frozen=True)
class Roles:
    """A guess at what each column is for, to be shown to the user and never acted on."""

    tests: tuple[str, ...]
    count: str | None
    truth: str | None
    #: Columns that could be strata, the likeliest first.
    stratum: tuple[str, ...]
    covariates: tuple[str, ...]
    other: tuple[str, ...]


def suggest_roles(source: Source, *, sheet: str | int | None = None, encoding: str | None = None) -> Roles:
    """Guess the roles of a file's columns from their names and values."""
    table = open_source(source, (), sheet, encoding)
    header, count, truth = table.header, None, None
    if patterns := find_patterns(table, None, ()):
        tests, taken = patterns.tests, list(patterns.signs)
    else:
        filled = [position for position in table.others() if not table.load(position).is_empty().all()]
        taken = _likely_tests(table, filled)
        tests = tuple(header[position] for position in taken)
        count = likely_count(table, taken, ())
        truth = next(
            (p for p in filled if _words(header[p]) & _TRUTH and _holds_results(table.load(p))), None
        )
    strata, covariates, other = [], [], []
    for position in table.others([*taken, *(p for p in (count, truth) if p is not None)]):
        name, column = header[position], table.load(position)
        words, levels = _words(name), len(column.values)
        is_numbers = all(is_number(text) or code_key(text) in GAP for text in column.texts[:200])
        if words & _STRATUM and (patterns or levels < len(table)):
            strata.append(name)
        elif levels < 2 or words & _IDENTIFIER or says_total(name) or is_serial(whole_numbers(column)):
            other.append(name)
        elif is_numbers or words & _COVARIATE:
            covariates.append(name)
        elif patterns or levels <= min(50, len(table) / 2):
            strata.append(name)
        else:
            other.append(name)
    strata.sort(key=lambda name: not _words(name) & _STRATUM)
    count_name, truth_name = (None if position is None else header[position] for position in (count, truth))
    return Roles(tests, count_name, truth_name, tuple(strata), tuple(covariates), tuple(other))
