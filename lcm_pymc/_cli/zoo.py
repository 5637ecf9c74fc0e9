"""`lcm zoo` and `lcm reproduce`."""

from __future__ import annotations

from argparse import Namespace
from textwrap import fill

from lcm_pymc import models
from lcm_pymc._base.seeds import resolve_seed
from lcm_pymc._cli.console import Console


def zoo(arguments: Namespace, console: Console) -> None:
    table = models.zoo()
    if arguments.format != "table":
        console.table(table, arguments.format)
        return
    width = max(map(len, table["name"])) + 2
    papers = []
    for citation, entries in table.groupby("citation", sort=False):
        lines = [
            fill(text, 100, initial_indent=f"  {name:{width}}", subsequent_indent=" " * (width + 2))
            for name, text in zip(entries["name"], entries["description"])
        ]
        papers.append("\n".join([fill(str(citation), 100, break_on_hyphens=False), *lines]))
    console.result("\n\n".join(papers))


def reproduce(arguments: Namespace, console: Console) -> None:
    seed = resolve_seed(arguments.seed)
    progressbar = console.shows_progress and not arguments.quiet
    result = models.reproduce(arguments.name, random_seed=seed, progressbar=progressbar)
    console.tell(f"Seed: {seed} (--seed {seed} repeats this run).")
    if arguments.format == "table":
        console.result(str(result))
        return
    console.table(result.table, arguments.format)
    for note in result.notes:
        console.tell()
        console.say(note)
