"""The contender lcm-pymc, through its public interface. Each function runs in a process of its own."""

from __future__ import annotations

import statistics
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

import lcm_pymc as lcm
from benchmarks.cases import COEFFICIENT_SIGMA, Case, Lengths, Rates
from benchmarks.timing import Timed, repeat

if TYPE_CHECKING:
    import pymc as pm


def _rate(rates: Rates, by_stratum: np.ndarray, *, shared_by_default: bool) -> Any:
    first = by_stratum[0]
    prior = lcm.Uniform(0, rates.upper) if rates.upper < 1 else lcm.Beta(rates.a[first], rates.b[first])
    groups = [np.flatnonzero(by_stratum == i).tolist() for i in np.unique(by_stratum)]
    if len(groups) == (1 if shared_by_default else len(by_stratum)):
        return prior
    return lcm.PerStratum(prior, tie=[group for group in groups if len(group) > 1])


def build(case: Case) -> pm.Model:
    layout = {"stratum": "stratum", "count": "count"} if case.is_table else {"count": 1}
    data = lcm.read_data(case.frame, case.tests, covariates=case.covariates or None, **layout)
    if case.prevalence:
        prevalence = _rate(case.prevalence, case.prevalence.index, shared_by_default=False)
    else:
        normal = lcm.Normal(0, COEFFICIENT_SIGMA)
        prevalence = lcm.Regression(" + ".join(case.covariates), intercept=normal, effects=normal)
    sensitivity, specificity = (
        {test: _rate(rates, rates.index[:, j], shared_by_default=True) for j, test in enumerate(case.tests)}
        for rates in (case.sensitivity, case.specificity)
    )
    return lcm.latent_class_model(
        data,
        prevalence=prevalence,
        sensitivity=sensitivity,
        specificity=specificity,
        dependence=[lcm.Covariance(*case.tests[:2])] if case.covariance else [],
    )


def _compared(case: Case, fit: lcm.Fit) -> np.ndarray:
    """(draws, quantities), in the order of `Case.sizes`."""
    columns = [
        fit.draws("prevalence_coef", term=x) for x in ["Intercept", *case.covariates] if case.covariates
    ]
    for name in ("prevalence", "sensitivity", "specificity"):
        rates = getattr(case, name)
        for i in range(rates.size if rates else 0):
            stratum, *test = np.argwhere(rates.index == i)[0].tolist()
            test_name = case.tests[test[0]] if test else None
            columns.append(fit.draws(name, test=test_name, stratum=stratum if case.is_table else None))
    return np.column_stack(columns + [fit.draws(name) for name in ("covs", "covc") if case.covariance])


def refits(case: Case, lengths: Lengths, sampler: Literal["nuts", "gibbs"], quick: bool) -> list[Timed]:
    def once(case: Case, lengths: Lengths, seed: int) -> Timed:
        start = time.perf_counter()
        fit = lcm.fit(
            build(case), sampler=sampler, random_seed=seed, progressbar=False, checks=False, **vars(lengths)
        )
        sampled = time.perf_counter()
        _ = fit.warnings  # runs the checks that checks=False postponed
        fit.summary()
        checked, finished = time.perf_counter(), time.time()
        draws = _compared(case, fit).reshape(lengths.chains, lengths.draws, -1)
        return Timed(draws, sampled - start, checked - sampled, finished)

    once(case.rehearsal(), Lengths(2, 100, 100), 0)
    return repeat(lambda seed: once(case, lengths, seed), quick)


def load_kernels() -> None:
    """Fill the cache on disk, so that no later process is charged for it."""
    from lcm_pymc.models import joseph1995

    for sampler in ("nuts", "gibbs"):
        lcm.fit(joseph1995.two_tests(), sampler=sampler, draws=100, tune=100, progressbar=False)


def fit_file(path: Path) -> dict[str, float]:
    """Read a file of stratified subjects, fit and summarise it by default, then time sampling alone."""
    read_data, start = lcm.read_data, time.perf_counter()
    data = read_data(path, ["t1", "t2", "t3"], stratum="stratum")
    reading = time.perf_counter() - start
    model = lcm.latent_class_model(data)
    summary = lcm.fit(model, random_seed=0, progressbar=False).summary()
    seconds = []
    for seed in range(1, 10):
        start = time.perf_counter()
        lcm.fit(model, random_seed=seed, progressbar=False, checks=False)
        seconds.append(time.perf_counter() - start)
    return {
        "subjects": data.n_subjects,
        "reading": reading,
        "sampling": statistics.median(seconds),
        "ess": summary["ess_bulk"].min(),
    }


def criteria_and_predictions(case: Case, lengths: Lengths) -> dict[str, float]:
    """The seconds that each takes after a fit."""
    fit = lcm.fit(build(case), random_seed=1, progressbar=False, checks=False, **vars(lengths))
    seconds = {}
    for method in (fit.criteria, fit.predict):
        start = time.perf_counter()
        result = method()
        seconds[method.__name__] = time.perf_counter() - start
    if len(result) != len(case.frame) or not result.between(0, 1).all():
        raise RuntimeError("predict() did not give each subject a probability.")
    return seconds
