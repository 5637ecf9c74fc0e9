"""Print results as Markdown, a piece at a time."""

from __future__ import annotations

import os
import platform
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from lcm_pymc._base.parallel import available_cores

_LIBRARIES = ("lcm-pymc", "pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "scipy")


@dataclass(frozen=True)
class Finding:
    name: str
    measured: str
    #: False where the result shows a fault in the library.
    sound: bool = True


def heading(text: str, level: int = 2) -> None:
    print(f"{'#' * level} {text}\n", flush=True)


def paragraph(text: str) -> None:
    words = " ".join(text.split())
    print(textwrap.fill(words, 110, break_long_words=False, break_on_hyphens=False) + "\n", flush=True)


def table(rows: Iterable[Mapping[str, object]]) -> None:
    rows = list(rows)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns), *([str(row.get(c, "")) for c in columns] for row in rows)]
    print("".join(f"| {' | '.join(line)} |\n" for line in lines), flush=True)


def findings(found: Iterable[Finding]) -> None:
    heading("In brief")
    table({"Measure": x.name, "Result": x.measured + " **(a fault)**" * (not x.sound)} for x in found)


def figure(value: float) -> str:
    """Three significant digits, or a whole number from 100 up."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def environment(*others: str) -> None:
    """Describe the hardware and the software."""
    processor, description = platform.machine(), Path("/proc/cpuinfo")
    for line in description.read_text().splitlines() if description.exists() else ():
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    software = [f"Python {platform.python_version()}", *(f"{x} {version(x)}" for x in _LIBRARIES), *others]
    hardware = f"{processor}, {available_cores()} core{'s' * (available_cores() > 1)}"
    if hasattr(os, "sysconf"):
        hardware += f", {os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE') / 2**30:.0f} GiB"
    paragraph(f"Hardware: {hardware}, {platform.system()}. Software: {', '.join(software)}.")
