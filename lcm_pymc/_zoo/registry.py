"""List the zoo, and run its entries."""

from __future__ import annotations

import pandas as pd

from lcm_pymc._base.errors import ModelError, unknown
from lcm_pymc._zoo.entries import entries
from lcm_pymc._zoo.folders import papers
from lcm_pymc._zoo.reproduction import Reproduction, run


def zoo() -> pd.DataFrame:
    """What `reproduce` can run: a row for each, with its `name`, `description` and `citation`."""
    rows = [(entry.name, entry.description, entry.citation) for entry in entries()]
    return pd.DataFrame(rows, columns=["name", "description", "citation"])


def reproduce(name: str, *, random_seed: int | None = 1, progressbar: bool = False) -> Reproduction:
    """Run a published analysis, and set our results beside the paper's.

    `name` is one of `zoo()`'s, or a paper's alone to run all of its entries. The result has a `table`, with
    the columns `ours`, `published` and `exact` (an independent recomputation, where the printed value is
    off or there is none), and `notes` on discrepancies, synthetic data and the fits' warnings.

    >>> reproduce("joseph1995.two_tests").table
    """
    chosen = [entry for entry in entries() if name in (entry.name, entry.name.partition(".")[0])]
    if not chosen:
        choices = [*papers(), *(entry.name for entry in entries())]
        raise ModelError(unknown("zoo entry", name, choices))
    return run(name, chosen, random_seed, progressbar)
