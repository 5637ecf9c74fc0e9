"""The contender JAGS, run as runjags runs it in parallel: a `jags` process for each chain."""

from __future__ import annotations

import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import processes
from benchmarks.cases import COEFFICIENT_SIGMA, Case, Lengths
from benchmarks.processes import Usage
from benchmarks.timing import Timed, repeat
from lcm_pymc._base.parallel import available_cores

Data = dict[str, Any]


def version() -> str:
    greeting = subprocess.run(["jags"], input="exit\n", capture_output=True, text=True, check=True).stdout
    return re.findall(r"JAGS [\d.]+", greeting)[0]


def _priors(case: Case) -> list[str]:
    lines = [f"beta[{i + 1}] ~ dnorm(0, {COEFFICIENT_SIGMA**-2})" for i in range(case.sizes.get("beta", 0))]
    for name, rates in (("prev", case.prevalence), ("se", case.sensitivity), ("sp", case.specificity)):
        for i in range(rates.size if rates else 0):
            prior = f"dunif(0, {rates.upper})" if rates.upper < 1 else f"dbeta({rates.a[i]}, {rates.b[i]})"
            lines.append(f"{name}[{i + 1}] ~ {prior}")
    for name, rate in (("covs", "se"), ("covc", "sp")) if case.covariance else ():
        lines.append(f"{name}_share ~ dunif(0, 1)")
        lines.append(f"{name} <- {name}_share * (min({rate}[1], {rate}[2]) - {rate}[1] * {rate}[2])")
    return lines


def _given(case: Case, results: np.ndarray, stratum: int = 0) -> tuple[str, str]:
    """P(results | diseased) and P(results | healthy), written out. JAGS computes equal terms only once."""
    formulas = []
    for name, rates, right, cov in (("se", case.sensitivity, 1, "covs"), ("sp", case.specificity, 0, "covc")):
        formula = " * ".join(
            f"{name}[{i + 1}]" if result == right else f"(1 - {name}[{i + 1}])"
            for i, result in zip(rates.index[stratum], results)
            if result >= 0
        )
        if case.covariance:
            formula += f" {'+' if results[0] == results[1] else '-'} {cov}"
        formulas.append(f"({formula})")
    return formulas[0], formulas[1]


def _table(case: Case) -> tuple[list[str], Data]:
    patterns, counts = case.counts()
    lines = [f"for (s in 1:{len(counts)}) {{ y[s, ] ~ dmulti(p[s, ], n[s]) }}"]
    for s, i in enumerate(case.prevalence.index):
        for k, pattern in enumerate(patterns):
            diseased, healthy = _given(case, pattern, s)
            lines.append(
                f"p[{s + 1}, {k + 1}] <- prev[{i + 1}] * {diseased} + (1 - prev[{i + 1}]) * {healthy}"
            )
    return lines, {"y": counts, "n": counts.sum(axis=1)}


def _risk(case: Case) -> tuple[str, Data]:
    """Subject i's chance of disease."""
    if not case.covariates:
        return "prev[1]", {}
    return "ilogit(inprod(beta, x[i, ]))", {
        "x": np.insert(case.frame[case.covariates].to_numpy(), 0, 1, axis=1)
    }


def _marginal_subjects(case: Case) -> tuple[list[str], Data]:
    """Each distinct row's probability, by the ones trick: dbin(p, n) at n gives p to the power n."""
    results = case.frame[case.tests].fillna(-1).to_numpy(int)
    patterns, pattern, counts = np.unique(results, axis=0, return_inverse=True, return_counts=True)
    lines = []
    for k, row in enumerate(patterns):
        diseased, healthy = _given(case, row)
        lines += [f"d[{k + 1}] <- {diseased}", f"h[{k + 1}] <- {healthy}"]
    risk, data = _risk(case)
    if case.covariates:
        lines.append(f"for (j in 1:{len(patterns)}) {{ gap[j] <- d[j] - h[j] }}")
        row = f"one[i] ~ dbern(h[k[i]] + {risk} * gap[k[i]])"
        data |= {"one": np.ones(len(results), int), "k": pattern + 1}
    else:
        row = f"y[i] ~ dbin({risk} * d[i] + (1 - {risk}) * h[i], n[i])"
        data |= {"y": counts, "n": counts}
    return [*lines, f"for (i in 1:{len(results if case.covariates else patterns)}) {{ {row} }}"], data


def _latent_subjects(case: Case) -> tuple[list[str], Data]:
    """Each subject's class is sampled, so that updating one test's accuracy leaves the others' terms alone.

    Indexing by class would give conjugate updates, but JAGS then takes far longer to choose its samplers
    than to sample.
    """
    results = case.frame[case.tests].to_numpy(float)
    subject, test = np.nonzero(~np.isnan(results))
    risk, data = _risk(case)
    chance = "ifelse(z[subject[r]], se[test[r]], 1 - sp[test[r]])"
    lines = [
        f"for (i in 1:{len(results)}) {{ z[i] ~ dbern({risk}) }}",
        f"for (r in 1:{len(test)}) {{ y[r] ~ dbern({chance}) }}",
    ]
    return lines, data | {"y": results[subject, test].astype(int), "test": test + 1, "subject": subject + 1}


def program(case: Case, latent: bool) -> tuple[str, Data]:
    """The model in the BUGS language, and its data."""
    lines, data = (_table if case.is_table else _latent_subjects if latent else _marginal_subjects)(case)
    return "model {\n" + "".join(f"  {line}\n" for line in _priors(case) + lines) + "}\n", data


def _dump(data: Data) -> str:
    """Values in R's dump format."""
    lines = []
    for name, value in data.items():
        text = f'"{value}"' if isinstance(value, str) else f"c({', '.join(map(str, np.ravel(value, 'F')))})"
        if np.ndim(value) == 2:
            text = f"structure({text}, .Dim = c{value.shape})"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)


def _starts(case: Case, latent: bool, rng: np.random.Generator) -> Data:
    """Dispersed values on the side where the tests beat chance."""
    se, sp = (rng.uniform(0.7, 0.95, case.sizes[name]) for name in ("se", "sp"))
    starts = {"se": se, "sp": sp}
    return starts | ({"z": (case.frame[case.tests].mean(axis=1) > 0.5).to_numpy(int)} if latent else {})


def _script(sizes: Mapping[str, int], lengths: Lengths) -> str:
    lines = ['model in "../model.bug"', 'data in "../data.R"', "compile", 'parameters in "starts.R"']
    lines += ["initialize", f"adapt {lengths.tune}"]
    lines += [*(f"monitor {name}" for name in sizes), f"update {lengths.draws}"]
    # The time of samplers.txt marks the end of sampling, so that JAGS is not charged for writing its draws.
    return "\n".join([*lines, 'samplers to "samplers.txt"', "coda *", "exit\n"])


def _read(sizes: Mapping[str, int], folder: Path) -> np.ndarray:
    """(draws, quantities) from a chain's CODA files."""
    values = pd.read_csv(folder / "CODAchain1.txt", sep=r"\s+", header=None)[1].to_numpy()
    spans = {}
    for name, first, last in map(str.split, (folder / "CODAindex.txt").read_text().splitlines()):
        spans[name if "[" in name else f"{name}[1]"] = slice(int(first) - 1, int(last))
    names = [f"{name}[{i + 1}]" for name, size in sizes.items() for i in range(size)]
    return np.column_stack([values[spans[name]] for name in names])


def refits(
    case: Case, lengths: Lengths, latent: bool, quick: bool, limit: float
) -> tuple[list[Timed], Usage]:
    return sample(*program(case, latent), partial(_starts, case, latent), case.sizes, lengths, quick, limit)


def sample(
    model: str,
    data: Data,
    starts: Callable[[np.random.Generator], Data],
    sizes: Mapping[str, int],
    lengths: Lengths,
    quick: bool,
    limit: float,
) -> tuple[list[Timed], Usage]:
    """Fits that monitor the variables in `sizes`, and the whole time and memory of the first's processes."""
    n_lanes = min(available_cores(), lengths.chains)
    usages = []

    def lane(folders: list[Path]) -> tuple[float, int]:
        """Run chains one after another: the time that they took to sample, and their peak memory."""
        used = {x: processes.run(["jags", "../script.cmd"], x, limit / len(folders)) for x in folders}
        seconds = sum((x / "samplers.txt").stat().st_mtime - usage.started for x, usage in used.items())
        return seconds, max(usage.memory for usage in used.values())

    def once(seed: int) -> Timed:
        rng = np.random.default_rng(seed)
        with tempfile.TemporaryDirectory() as root, ThreadPoolExecutor(n_lanes) as pool:
            Path(root, "model.bug").write_text(model)
            Path(root, "data.R").write_text(_dump(data))
            Path(root, "script.cmd").write_text(_script(sizes, lengths))
            folders = [Path(root, f"chain{i}") for i in range(lengths.chains)]
            for folder in folders:
                folder.mkdir()
                (folder / "starts.R").write_text(
                    _dump(
                        starts(rng)
                        | {".RNG.name": "base::Mersenne-Twister", ".RNG.seed": rng.integers(1, 2**31)}
                    )
                )
            started = time.time()
            seconds, memory = zip(*pool.map(lane, [folders[i::n_lanes] for i in range(n_lanes)]))
            finished = time.time()
            usages.append(Usage(started, finished - started, sum(memory)))
            return Timed(np.stack([_read(sizes, x) for x in folders]), max(seconds), finished=finished)

    return repeat(once, quick), usages[0]
