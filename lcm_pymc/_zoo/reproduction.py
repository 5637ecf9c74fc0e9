"""Our results beside the published ones."""

from __future__ import annotations

import importlib
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from lcm_pymc._base.display import Displayed
from lcm_pymc._base.errors import LatentClassWarning
from lcm_pymc._base.seeds import resolve_seed
from lcm_pymc._zoo.entries import PARTS, SIDES, VALUES, Entry, published
from lcm_pymc._zoo.runner import Runner

#: Labels that describe a published row without picking out one of ours.
_DESCRIPTIVE = ("source", "statistic")


def run(name: str, entries: Sequence[Entry], random_seed: int | None, progressbar: bool) -> Reproduction:
    seed, sections = resolve_seed(random_seed), []
    for entry in entries:
        paper, _, function = entry.name.partition(".")
        runner = Runner(paper, seed, progressbar)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LatentClassWarning)  # the runner turns them into notes
            results = getattr(importlib.import_module(f"lcm_pymc.models.{paper}._reproduction"), function)(
                runner
            )
        table = _beside(results, published(paper, function))
        sections.append(Section(entry, table, [*entry.notes, *runner.notes]))
    return Reproduction(name, seed, sections)


def _beside(results: pd.DataFrame, printed: pd.DataFrame) -> pd.DataFrame:
    """Each published row with ours. Our sd is kept only where the paper gives one."""
    labels = [column for column in printed if column not in VALUES]
    keys = [column for column in labels if column not in _DESCRIPTIVE]
    results = results.reindex(columns=[*keys, *(f"ours{part}" for part in PARTS)])
    results = results.astype(dict.fromkeys(keys, object)).fillna(dict.fromkeys(keys, ""))
    table = printed.fillna(dict.fromkeys(keys, "")).merge(results, "left", keys)
    if (unmatched := table["ours"].isna() | table.duplicated(keys)).any():
        raise RuntimeError(f"No single result for {table.loc[unmatched, keys].iloc[0].to_dict()}.")
    table = table.reindex(columns=[*labels, *VALUES])
    table[keys] = table[keys].where(table[keys] != "")
    table["ours_sd"] = table["ours_sd"].where(table["published_sd"].notna())
    return table


@dataclass(frozen=True, eq=False, repr=False)
class Section(Displayed):
    """One entry's results."""

    entry: Entry
    table: pd.DataFrame
    notes: list[str]

    @property
    def shown(self) -> pd.DataFrame:
        shown = self.table.drop(columns=VALUES).dropna(axis=1, how="all").fillna("")
        for side in SIDES:
            parts = self.table[[side + part for part in PARTS]]
            if parts.notna().any(axis=None):
                shown[side] = [_cell(*row, typed=side != "ours") for row in parts.to_numpy()]
        return shown

    def _parts(self) -> tuple[str, Sequence[str], pd.DataFrame, str]:
        return f"{self.entry.name}: {self.entry.description}", self.notes, self.shown, ""


def _cell(value: float, sd: float, lower: float, upper: float, *, typed: bool) -> str:
    """`value +/- sd (lower, upper)`. Values typed in from a source are not padded with false digits."""

    def number(x: float) -> str:
        if typed or x == round(x):
            return f"{x:.10g}"
        return f"{x:.3f}" if abs(x) >= 10 else f"{x:.4f}" if abs(x) >= 0.0001 else f"{x:.1e}"

    parts = [] if pd.isna(value) else [number(value)]
    parts += [] if pd.isna(sd) else [f"+/- {number(sd)}"]
    parts += [] if pd.isna(lower) else [f"({number(lower)}, {number(upper)})"]
    return " ".join(parts)


class Reproduction(Displayed):
    """Our results beside a paper's. Made by `reproduce`."""

    def __init__(self, _name: str, _seed: int, _sections: list[Section]) -> None:
        self._name, self._sections = _name, _sections
        #: The seed that repeats these results.
        self.random_seed = _seed

    @property
    def table(self) -> pd.DataFrame:
        """A row for each published value: its entry's `name`, its labels, and the values.

        `ours`, `published` and `exact` each come with `_sd`, `_lower` and `_upper` (95% intervals), missing
        where they do not apply. Percentages are given as proportions.
        """
        tables = [section.table.assign(name=section.entry.name) for section in self._sections]
        table = pd.concat(tables, ignore_index=True)
        return table[["name", *table.columns.drop(["name", *VALUES]), *VALUES]]

    @property
    def notes(self) -> list[str]:
        """Known discrepancies, what is synthetic, and the fits' warnings."""
        several = len(self._sections) > 1
        return [f"{s.entry.name}: " * several + note for s in self._sections for note in s.notes]

    def _view(self) -> tuple[str, list[str], pd.DataFrame]:
        key = "Intervals are 95%, and percentages are given as proportions."
        if any(section.table["exact"].notna().any() for section in self._sections):
            key += " 'exact' was computed independently of this library, with JAGS 4.3 or SciPy."
        title = f"Reproduction of {self._name} (seed {self.random_seed})"
        return title, [self._sections[0].entry.citation, key], pd.DataFrame()

    def to_markdown(self) -> str:
        """A page with a table for each entry, and the codes of its warnings."""
        title, lines, _ = self._view()
        parts = [f"# {title}", *lines]
        for section in self._sections:
            table = section.shown.astype(str)
            rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
            codes = dict.fromkeys(re.findall(r"Warning \((\w+)\)", " ".join(section.notes)))
            parts += [f"## {section.entry.description}", "\n".join(f"| {' | '.join(row)} |" for row in rows)]
            parts += [f"Warnings: {', '.join(f'`{code}`' for code in codes)}."] * bool(codes)
        return "\n\n".join(parts) + "\n"

    def __repr__(self) -> str:
        return "\n\n".join([super().__repr__(), *map(repr, self._sections)])

    def _repr_html_(self) -> str:
        return "".join([super()._repr_html_(), *(section._repr_html_() for section in self._sections)])
