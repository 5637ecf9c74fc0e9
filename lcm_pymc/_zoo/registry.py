"""The zoo's entries, as `models/catalogue.toml` lists them.

The entry `paper.name` is computed by the function `name` in this package's module `paper`, and its published
values are in `models/published/paper.name.csv`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from lcm_pymc._errors import ModelError, unknown
from lcm_pymc._zoo.folders import catalogue

if TYPE_CHECKING:
    import pandas as pd

    from lcm_pymc._zoo.reproduction import Reproduction


@dataclass(frozen=True)
class Entry:
    name: str
    description: str
    citation: str
    notes: tuple[str, ...]


def entries() -> list[Entry]:
    return [
        Entry(f"{paper}.{name}", entry["description"], about["citation"], tuple(entry.get("notes", ())))
        for paper, about in catalogue("models").items()
        for name, entry in about["entries"].items()
    ]


def zoo() -> pd.DataFrame:
    """What `reproduce` can run: a row for each, with its `name`, `description` and `citation`."""
    import pandas as pd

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
        choices = [*catalogue("models"), *(entry.name for entry in entries())]
        raise ModelError(unknown("zoo entry", name, choices))
    from lcm_pymc._zoo.reproduction import run

    return run(name, chosen, random_seed, progressbar)
