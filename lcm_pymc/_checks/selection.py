"""Whether the subjects who were negative on every test have been left out of the data."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lcm_pymc._checks.check import Check, listing, unassessed
from lcm_pymc._data.table import MISSING, Table
from lcm_pymc._data.wording import counted

#: With this many expected, chance leaves the cell empty less than once in 20 times.
_EXPECTED = 3.0
_MANY, _FEW_TESTS = 30, 6


def selection(table: Table) -> Check:
    """Tests that beat chance agree more than independent ones would, which bounds the cell from below."""
    if len(table.tests) < 2:
        return unassessed("selection", "there is one test")
    negative, known = (
        np.array([np.bincount(table.stratum, table.counts * column, table.n_strata) for column in cells.T]).T
        for cells in (table.results == 0, table.results != MISSING)
    )
    rates = (negative / np.maximum(known, 1))[table.stratum]
    expected = float(np.where(table.results == MISSING, 1, rates).prod(axis=1) @ table.counts)
    observed = int(table.counts[(table.results != 1).all(axis=1)].sum())
    found = pd.DataFrame({"all_negative": [observed], "least_expected": [expected]})
    always = [repr(test) for test, column in zip(table.tests, table.results.T) if (column == 1).all()]
    # Good tests, once their negatives are removed, leave margins that expect none. But a few tests do not all
    # err, so any healthy subjects would still show.
    telling = table.n_subjects >= _MANY and (always or known.sum() <= _FEW_TESTS * table.n_subjects)
    if observed:
        return Check("selection", None, f"{counted(observed, 'subject')} had no positive result.", found)
    if expected < _EXPECTED and not telling:
        message = "No subject is negative on every test, but with these numbers that can be chance."
        return Check("selection", None, message, found, assessed=False)
    if always:
        message = (
            f"Every subject is positive on {listing(always)}. If only such subjects were recorded, every "
            "estimate is wrong: add the others, with their further results missing, for which one row with "
            "their count is enough."
        )
    else:
        why = (
            f"where about {expected:,.0f} or more would be expected"
            if expected >= _EXPECTED
            else "as if none were healthy"
        )
        message = (
            f"No subject is negative on every test, {why}. If only subjects with some positive result were "
            "recorded, every estimate is wrong: add the others, for which one row with their count is enough."
        )
        if expected >= _EXPECTED and (reversed_test := _reversed(table)):
            message += f" If nobody was left out, the codes of {reversed_test!r} may be reversed."
    return Check("selection", "only_positives", message, found)


def _reversed(table: Table) -> str | None:
    """The test whose reversal would make the tests unanimous for most subjects."""
    signs = np.array([-1, 1, 0])[table.results]
    total, tested = signs.sum(axis=1, keepdims=True), np.abs(signs).sum(axis=1, keepdims=True)
    unanimous = table.counts @ (np.abs(total - 2 * signs) == tested) / table.n_subjects
    return table.tests[int(unanimous.argmax())] if unanimous.max() > 2 / 3 else None
