"""Table 5 of Tustin et al. (2012): nine scenarios, each simulated 1,000 times and fitted by two models."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

import lcm_pymc as lcm
from benchmarks import markdown, processes
from benchmarks.markdown import Finding, figure
from benchmarks.processes import TimeLimitError

_PAPER_REPLICATES = 1000
_LIMIT_SECONDS = 600
#: The chance that some cell differs by Monte Carlo error alone.
_LEVEL = 0.01
_KEYS = ["scenario", "analysis", "parameter", "test"]


def simulate(replicates: int) -> tuple[pd.DataFrame, int]:
    """Every estimate, and the number of fits that failed."""
    from lcm_pymc.models import tustin2012

    scenarios = tustin2012.simulation_d_scenarios()
    study = lcm.study(scenarios, method="mle", replicates=replicates, random_seed=1, progressbar=False)
    return study.estimates, len(study.failures)


def _cells(estimates: pd.DataFrame) -> pd.DataFrame:
    """Each printed cell beside ours, with the differences beyond rounding in Monte Carlo errors."""
    from lcm_pymc.models import tustin2012

    groups = estimates.fillna({"test": ""}).groupby(_KEYS)["estimate"]
    own = groups.agg(mean="mean", sd="std", n="count", kurtosis=lambda x: stats.kurtosis(x, fisher=False))
    printed = tustin2012.simulation_d_published().fillna({"test": ""})
    cells = printed.merge(own.reset_index(), on=_KEYS, how="left", validate="one_to_one")
    accuracy = cells["parameter"] != "log_likelihood"
    error = cells["sd"] * np.sqrt(1 / cells["n"] + 1 / _PAPER_REPLICATES)
    mean_gap, sd_gap = cells["mean"] - cells["published"], cells["sd"] - cells["published_sd"]
    return cells.assign(
        accuracy=accuracy,
        mean_gap=mean_gap,
        sd_gap=sd_gap,
        mean_z=(mean_gap.abs() - np.where(accuracy, 0.005, 0.5)) / error,
        sd_z=(sd_gap.abs() - np.where(accuracy, 0.0005, 0.5)) / (error * np.sqrt(cells["kurtosis"] - 1) / 2),
    )


def _print_cells(cells: pd.DataFrame) -> None:
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for cell in cells.itertuples():
        scale = 100 if cell.accuracy else -1
        column = (
            f"{'S' if cell.parameter == 'sensitivity' else 'C'}{cell.test[-1]}" if cell.accuracy else "−ln L"
        )
        text = (
            f"{scale * cell.mean:.1f} ± {abs(scale) * cell.sd:.1f} "
            f"({scale * cell.published:.0f} ± {abs(scale) * cell.published_sd:.3g})"
        )
        start = {"Model": cell.analysis, "True S1/C1/S2/C2": cell.scenario}
        rows.setdefault((cell.analysis, cell.scenario), start)[column] = (
            text if cell.agrees else f"**{text}**"
        )
    markdown.table(rows.values())


def run(quick: bool) -> list[Finding]:
    markdown.heading("Tustin's Table 5")
    replicates = 30 if quick else _PAPER_REPLICATES
    try:
        (estimates, failed), usage = processes.call(simulate, replicates, limit=_LIMIT_SECONDS)
    except TimeLimitError as error:
        markdown.paragraph(f"The study was {error}.")
        return [Finding("Tustin's Table 5: time", str(error))]
    fits = estimates.drop_duplicates(["scenario", "analysis", "replicate"])
    cells = _cells(estimates)
    limit = stats.norm.isf(_LEVEL / 2 / (2 * len(cells)))
    cells["agrees"] = (cells["mean_z"] <= limit) & (cells["sd_z"] <= limit)
    markdown.paragraph(
        f"""{len(fits) + failed:,} maximum-likelihood fits of synthetic data through `lcm.study` took
        {figure(usage.seconds)} s and {markdown.megabytes(usage.memory)}, for the whole process with its
        workers. {failed} failed, and {(~fits["converged"].astype(bool)).sum()} did not converge. Each cell
        gives our mean ± standard deviation, then the paper's in brackets. It is bold if either differs,
        beyond the paper's rounding, by more than {limit:.1f} Monte Carlo errors of the two studies together
        (Bonferroni's limit at {_LEVEL:.0%} for the table)."""
    )
    _print_cells(cells)
    gaps = 100 * cells.loc[cells["accuracy"], ["mean_gap", "sd_gap"]].abs()
    markdown.paragraph(
        f"""Over the {len(gaps)} accuracies, means differ from the paper's by {gaps["mean_gap"].median():.1f}
        percentage points at the median and {gaps["mean_gap"].max():.1f} at most; standard deviations by
        {gaps["sd_gap"].median():.1f} and {gaps["sd_gap"].max():.1f}. The paper does not list its
        subjects' ages. Ours are evenly spread, and the limit does not allow for a difference."""
    )
    return [
        Finding("Tustin's Table 5: time", f"{figure(usage.seconds)} s for {len(fits):,} fits"),
        Finding(
            "Tustin's Table 5: cells that agree with the paper",
            f"{cells['agrees'].sum()}, with {cells['agrees'][cells['accuracy']].sum()} of {len(gaps)} "
            f"accuracies; their means lie within {gaps['mean_gap'].max():.1f} points",
            bool(cells["agrees"].all()),
        ),
    ]
