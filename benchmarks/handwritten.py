"""The contender written in PyMC: marginalised, collapsed to counts, vectorised, sampled by nutpie."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from benchmarks.cases import COEFFICIENT_SIGMA, Case, Lengths, Rates
from benchmarks.timing import Timed, repeat


def _rates(name: str, rates: Rates) -> Any:
    if rates.upper < 1:
        return pm.Uniform(name, 0, rates.upper, shape=rates.size)
    # With flat priors, the chains must start where the tests beat chance.
    start = np.full(rates.size, 0.85) if name != "prev" and (rates.a == rates.b).all() else None
    return pm.Beta(name, rates.a, rates.b, shape=rates.size, initval=start)


def _given(results: np.ndarray, chance: Any) -> Any:
    """P(each row of results) for tests with these chances of a positive result. NaN is a missing result."""
    return pt.exp(
        pt.log(chance) @ (results == 1).T.astype(float) + pt.log1p(-chance) @ (results == 0).T.astype(float)
    )


def _covariance(name: str, accuracy: Any) -> Any:
    bound = pt.minimum(accuracy[0], accuracy[1]) - accuracy[0] * accuracy[1]
    return pm.Deterministic(name, pm.Uniform(f"{name}_share") * bound)


def _table(case: Case, prev: Any, se: Any, sp: Any) -> Any:
    patterns, counts = case.counts()
    diseased, healthy = (
        _given(patterns, chance[rates.index] if rates.size > len(case.tests) else chance)
        for chance, rates in ((se, case.sensitivity), (1 - sp, case.specificity))
    )
    if case.covariance:
        sign = np.where(patterns[:, 0] == patterns[:, 1], 1.0, -1.0)
        diseased, healthy = (
            diseased + sign * _covariance("covs", se),
            healthy + sign * _covariance("covc", sp),
        )
    prev = (prev if case.prevalence.size == len(counts) else prev[case.prevalence.index])[:, None]
    return (counts * pt.log(prev * diseased + (1 - prev) * healthy)).sum()


def _subjects(case: Case, prev: Any, se: Any, sp: Any) -> Any:
    results = case.frame[case.tests].fillna(-1).to_numpy()
    patterns, pattern, counts = np.unique(results, axis=0, return_inverse=True, return_counts=True)
    diseased, healthy = _given(patterns, se), _given(patterns, 1 - sp)
    if case.covariates:
        return pt.log(prev * diseased[pattern] + (1 - prev) * healthy[pattern]).sum()
    return (counts * pt.log(prev * diseased + (1 - prev) * healthy)).sum()


def build(case: Case) -> pm.Model:
    with pm.Model() as model:
        if case.prevalence:
            prev = _rates("prev", case.prevalence)
        else:
            beta = pm.Normal("beta", 0, COEFFICIENT_SIGMA, shape=case.sizes["beta"])
            prev = pm.math.sigmoid(beta[0] + beta[1:] @ case.frame[case.covariates].to_numpy().T.copy())
        se, sp = _rates("se", case.sensitivity), _rates("sp", case.specificity)
        pm.Potential("likelihood", (_table if case.is_table else _subjects)(case, prev, se, sp))
    return model


def _sample(compiled: Any, lengths: Lengths, seed: int) -> Any:
    return nutpie.sample(compiled, seed=seed, progress_bar=False, save_warmup=False, **vars(lengths))


def refits(case: Case, lengths: Lengths, quick: bool) -> list[Timed]:
    start = time.perf_counter()
    compiled = nutpie.compile_pymc_model(build(case))
    compiling = time.perf_counter() - start

    def once(seed: int) -> Timed:
        start = time.perf_counter()
        posterior = _sample(compiled, lengths, seed).posterior
        seconds = time.perf_counter() - start
        draws = [posterior[name].to_numpy().reshape(lengths.chains, lengths.draws, -1) for name in case.sizes]
        return Timed(np.concatenate(draws, axis=-1), seconds, compiling)

    _sample(compiled, Lengths(1, 2, 2), 0)  # loads nutpie's own code, as our rehearsal loads ours
    return repeat(once, quick)


def first_summary(case: Case) -> None:
    import arviz as az

    trace = _sample(nutpie.compile_pymc_model(build(case)), case.lengths["pymc"], 1)
    print(az.summary(trace, var_names=list(case.sizes)))
