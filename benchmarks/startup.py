"""Malaria M5 in a new process, from the first import to the printed summary."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import markdown, processes
from benchmarks.markdown import Finding, figure

_SCRIPTS = {
    "lcm-pymc": (
        "import lcm_pymc as lcm; from lcm_pymc.models import goncalves2012;"
        "print(lcm.fit(goncalves2012.m5(), random_seed=1, progressbar=False).summary())"
    ),
    "Hand-written PyMC": (
        "from benchmarks import cases, handwritten; handwritten.first_summary(cases.malaria())"
    ),
}
_LIMIT_SECONDS = 300


def _empty_caches(folder: Path) -> dict[str, str]:
    return {
        "LCM_PYMC_CACHE": str(folder / "lcm"),
        "NUMBA_CACHE_DIR": str(folder / "numba"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
    }


def run(quick: bool) -> list[Finding]:
    repeats = 1 if quick else 3
    markdown.heading("A new process")
    markdown.paragraph(
        f"""Malaria M5, from the start of Python to its exit after printing the summary. Ours is the default
        fit, with its checks; the hand-written model has the same chains, and `az.summary`. The first run ever
        starts with empty caches for lcm-pymc, PyTensor and Numba. The later runs (the median of {repeats})
        find what it left there."""
    )
    rows, first, later = [], [], []
    for name, script in _SCRIPTS.items():
        with tempfile.TemporaryDirectory() as folder:
            command, env = [sys.executable, "-c", script], _empty_caches(Path(folder))
            cold, *warm = (
                processes.run(command, processes.ROOT, _LIMIT_SECONDS, env) for _ in range(1 + repeats)
            )
        first.append(cold.seconds)
        later.append(median(usage.seconds for usage in warm))
        rows.append(
            {
                "Contender": name,
                "First ever (s)": figure(first[-1]),
                "Memory, first ever": markdown.megabytes(cold.memory),
                "Warm caches (s)": figure(later[-1]),
                "Memory, warm caches": markdown.megabytes(max(usage.memory for usage in warm)),
            }
        )
    markdown.table(rows)
    return [
        Finding(
            f"M5, import to summary, {when}: time over the hand-written model's",
            f"{own / peer:.2f} ({figure(own)} s against {figure(peer)} s)",
        )
        for when, (own, peer) in (("warm caches", later), ("first ever", first))
    ]
