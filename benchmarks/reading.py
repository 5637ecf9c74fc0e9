"""Read a large table that has a row for each result, beside pandas."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import pandas as pd

import lcm_pymc as lcm
from benchmarks import cases, markdown, processes
from benchmarks.markdown import Finding, figure, megabytes

_RUNS = 3


def _seconds(path: Path, ours: bool) -> float:
    times = []
    for _ in range(_RUNS):
        start = time.perf_counter()
        if ours:
            lcm.read_data(path, stratum="stratum", subject="id", test_name="test", result="result")
        else:
            pd.read_csv(path).pivot(index=["id", "stratum"], columns="test", values="result")
        times.append(time.perf_counter() - start)
    return min(times)


def run(quick: bool) -> list[Finding]:
    markdown.heading("A row for each result")
    markdown.paragraph(
        f"""Synthetic subjects with three tests in four strata, as a CSV file. pandas reads and pivots it;
        `read_data` also checks and interprets every cell. Each time is the best of {_RUNS} in a new process,
        and memory is that process's peak."""
    )
    wide = cases.stratified_subjects(33_334 if quick else 333_334, 4).rename_axis("id").reset_index()
    long = wide.melt(["id", "stratum"], var_name="test", value_name="result").sort_values("id", kind="stable")
    with tempfile.TemporaryDirectory() as folder:
        long.to_csv(path := Path(folder, "results.csv"), index=False)
        (ours, usage), (peer, _) = (processes.call(_seconds, path, side, limit=300) for side in (True, False))
    row = {"Rows": f"{len(long):,}", "`read_data` (s)": figure(ours), "pandas (s)": figure(peer)}
    markdown.table([row | {"Ratio": f"{ours / peer:.1f}", "Memory": megabytes(usage.memory)}])
    name = f"{len(long):,} rows in long form"
    return [
        Finding(f"{name}: time over pandas's", f"{ours / peer:.1f}"),
        Finding(f"{name}: memory", megabytes(usage.memory)),
    ]
