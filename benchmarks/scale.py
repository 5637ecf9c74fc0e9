"""Time and memory on large synthetic data."""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks import cases, markdown, ours, processes
from benchmarks.cases import Lengths
from benchmarks.markdown import Finding, figure, megabytes

_LIMIT_SECONDS = 300


def _many_subjects(most: int) -> list[Finding]:
    markdown.paragraph(
        """Synthetic subjects with three tests in four strata, read from a CSV file with a row for each, then
        fitted and summarised as by default, in a new process. Sampling is the median of nine more fits with
        `checks=False`."""
    )
    rows, sampling = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "subjects.csv")
        for n in (1000, most):
            cases.stratified_subjects(n, 4).rename_axis("id").to_csv(path)
            found, usage = processes.call(ours.fit_file, path, limit=_LIMIT_SECONDS)
            sampling.append(found["sampling"])
            rows.append(
                {
                    "Subjects": f"{found['subjects']:,}",
                    "Reading (s)": figure(found["reading"]),
                    "Sampling (s)": figure(found["sampling"]),
                    "ESS": f"{found['ess']:,.0f}",
                    "Memory": megabytes(usage.memory),
                }
            )
    markdown.table(rows)
    ratio = sampling[1] / sampling[0]
    return [
        Finding(f"{most:,} subjects read and fitted: memory", megabytes(usage.memory)),
        Finding(f"{most:,} subjects: sampling time over that of 1,000", f"{ratio:.2f}"),
    ]


def _distinct_rows(n: int, lengths: Lengths) -> Finding:
    markdown.paragraph(
        f"""{n:,} synthetic subjects with two continuous covariates, so that every row is distinct, and chains
        of {lengths}. Memory is the peak of the whole process, the fit included."""
    )
    case = cases.regression(n, {})
    seconds, usage = processes.call(ours.criteria_and_predictions, case, lengths, limit=_LIMIT_SECONDS)
    times = {f"`{method}()` (s)": figure(value) for method, value in seconds.items()}
    markdown.table([{"Distinct rows": f"{n:,}", **times, "Memory": megabytes(usage.memory)}])
    name = f"{n:,} distinct rows, `criteria()` and `predict()`: memory"
    return Finding(name, megabytes(usage.memory))


def run(quick: bool) -> list[Finding]:
    markdown.heading("Large data")
    # The default 8,000 draws, because memory could grow with rows times draws.
    lengths = Lengths(4, 150, 2000)
    return [
        *_many_subjects(100_000 if quick else 1_000_000),
        _distinct_rows(2000 if quick else 50_000, lengths.shortened(5 if quick else 1)),
    ]
