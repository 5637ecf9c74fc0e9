"""Find the change to a model that would do most to mend its fit."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import xlogy

from lcm_pymc._base.errors import ModelError
from lcm_pymc._data.table import MISSING, distinct
from lcm_pymc._engine.optimise import posterior_mode
from lcm_pymc._model.problem import Problem
from lcm_pymc._spec.formula import as_term
from lcm_pymc._spec.priors import Prior
from lcm_pymc._spec.rates import Catalytic, PerStratum, Rate, Regression, RiskFunction, varies_by_stratum
from lcm_pymc._spec.structure import ACCURACIES, Covariance, Specification, Verification

_MAX_CANDIDATES = 10
#: Changes within this much AIC of the best are named too: the data cannot choose between them.
_CLOSE_AIC = 10
#: Larger problems, in array elements for each evaluation, are not refitted to find a remedy.
_MAX_REFIT_COST = 60_000
_Candidates = Iterator[tuple[str, Specification]]


def remedy(problem: Problem, pairs: list[tuple[str, str]], *, refit: bool) -> str:
    """Try each single change, and name the one that raises the penalised likelihood most.

    Residuals alone can name the wrong pair: the classes shift to explain a dependent pair, which leaves the
    excess agreement among the other tests. `pairs` lists the worst first.
    """
    general = "look for a prior or a fixed value that the data contradict, a missing covariate, "
    general += "a wrong shape of risk, " * problem.plan.has_covariates(0) + "or a third class of subject"
    if not refit or not problem.plan.replayable or problem.cost > _MAX_REFIT_COST:
        return _untried(problem, pairs, general)

    def score(candidate: Problem) -> float:
        fitted = float(candidate.log_likelihood(posterior_mode(candidate)))
        explained = 0.0 if candidate.plan.verification else _ignorable_score(problem)
        return fitted - candidate.plan.n_parameters + explained

    baseline, gains = score(problem), {}
    for kind in (
        _covariances(problem, pairs),
        _by_stratum(problem),
        _by_covariate(problem),
        _verification(problem),
    ):
        for advice, spec in kind:
            with suppress(ModelError):  # a change that this model cannot take
                gains[advice] = score(Problem(spec, problem.data)) - baseline
    ranked = sorted((advice for advice in gains if gains[advice] >= 1), key=lambda advice: -gains[advice])
    if not ranked:
        return f"None of the single changes tried mends it: {general}."
    best, *rivals = (
        f"{advice} (AIC falls by about {2 * gains[advice]:.0f})"
        for advice in ranked[:3]
        if 2 * (gains[ranked[0]] - gains[advice]) < _CLOSE_AIC
    )
    message = f"Of the single changes tried, the best is to {best}. "
    if rivals:
        message += (
            f"It is nearly as good to {', or to '.join(rivals)}. These can give different estimates, so "
            "choose by what is known of the tests. "
        )
    return f"{message}Check that the wider model is identified."


def _untried(problem: Problem, pairs: list[tuple[str, str]], general: str) -> str:
    """Advice from the residuals alone."""
    options = [advice for advice, _ in _verification(problem)][:1]
    options += ["let an accuracy depend on a covariate, with Regression"] * bool(problem.plan.columns)
    if problem.plan.n_tests > 2:
        options += [advice for advice, _ in _covariances(problem, pairs)][:1]
    return f"No change was tried on this model. To mend it, {'; or '.join([*options, general])}."


def _covariances(problem: Problem, pairs: list[tuple[str, str]]) -> _Candidates:
    spec = problem.spec
    declared = [item for item in spec.dependence if isinstance(item, Covariance)]
    for a, b in [pair for pair in pairs if set(pair) <= set(problem.data.tests)][:_MAX_CANDIDATES]:
        existing = [item for item in declared if {item.a, item.b} == {a, b}]
        others = [item for item in spec.dependence if item not in existing]
        added = Covariance(a, b, form=declared[0].form if declared else "pairwise")
        if added not in existing and replace(added, a=b, b=a) not in existing:
            advice = f"let {a!r} and {b!r} depend on each other, with {added!r}"
            yield advice, replace(spec, dependence=[*others, added])


def _with_accuracies(problem: Problem, test: str, rates: dict[str, Rate]) -> Specification:
    spec = problem.spec
    changed: dict = {
        name: {t: spec.rate_of(ACCURACIES.index(name), t) for t in problem.data.tests} | {test: rate}
        for name, rate in rates.items()
    }
    return replace(spec, **changed)


def _plain_accuracies(problem: Problem, test: str) -> dict[str, Prior]:
    given = {name: problem.spec.rate_of(status, test) for status, name in enumerate(ACCURACIES)}
    return {name: rate for name, rate in given.items() if isinstance(rate, Prior)}


def _by_stratum(problem: Problem) -> _Candidates:
    spec, table, prevalence = problem.spec, problem.plan.table, problem.spec.prevalence
    if not 1 < table.n_strata <= 50:
        return
    if isinstance(prevalence, Regression) and not varies_by_stratum(prevalence):
        advice = "give each stratum its own level of prevalence, with per_stratum='intercept'"
        yield advice, replace(spec, prevalence=replace(prevalence, per_stratum="intercept"))
    elif isinstance(prevalence, Catalytic | RiskFunction):
        yield (
            "give each stratum its own risk, with PerStratum",
            replace(spec, prevalence=PerStratum(prevalence)),
        )
    elif isinstance(prevalence, PerStratum) and prevalence.tie:
        yield "untie the strata's prevalences", replace(spec, prevalence=PerStratum(prevalence.rate))
    for test in table.tests[:_MAX_CANDIDATES]:
        if plain := _plain_accuracies(problem, test):
            advice = f"let the {' and '.join(plain)} of {test!r} differ between strata, with PerStratum"
            yield advice, _with_accuracies(problem, test, {x: PerStratum(rate) for x, rate in plain.items()})


def _by_covariate(problem: Problem) -> _Candidates:
    spec, covariates = problem.spec, problem.cells.covariates
    terms = {name: as_term(name) for name in problem.plan.columns if name not in problem.plan.group_columns}
    for column, term in list(terms.items())[:3]:
        values = covariates[column]
        graded = not isinstance(values.dtype, pd.CategoricalDtype) and values.nunique() > 2
        shapes = [term]
        if graded:
            median = np.quantile(values, 0.5, weights=problem.sample.sizes, method="inverted_cdf")
            shapes.append(f"I({term} > {median:.6g})")
        for test, (status, name), shape in product(problem.data.tests[:5], enumerate(ACCURACIES), shapes):
            rate = spec.rate_of(status, test)
            if isinstance(rate, Regression) and shape not in rate.formula.split(" + "):
                rate = replace(rate, formula=f"{rate.formula} + {shape}")
            elif isinstance(rate, Prior):
                rate = Regression(shape)
            else:
                continue
            advice = f"let the {name} of {test!r} depend on {column!r}, with {rate!r}"
            yield advice, _with_accuracies(problem, test, {name: rate})
        if isinstance(risk := spec.prevalence, Regression) and graded:
            curved = f"{risk.formula} + I({term}**2)"
            advice = f"let risk curve with {column!r}, with the formula {curved!r}"
            yield advice, replace(spec, prevalence=replace(risk, formula=curved))


def _verification(problem: Problem) -> _Candidates:
    table = problem.sample.table
    if problem.plan.verification or not 0 < (table.truth != MISSING).mean() < 1:
        return
    for test, results in list(zip(table.tests, table.results.T))[:_MAX_CANDIDATES]:
        if (results != MISSING).all():
            advice = f"let who was verified depend on true status, with Verification(test={test!r})"
            yield advice, replace(problem.spec, verification=Verification(test=test))


def _ignorable_score(problem: Problem) -> float:
    """The best penalised log-likelihood of who was verified, given only what was observed.

    A model with `Verification` explains that too, so one without needs it added before they are compared.
    """
    table, scores = problem.sample.table, []
    for keys in (*table.results.T, table.results, np.column_stack([table.stratum, table.results])):
        group = distinct(keys.reshape(len(keys), -1))[1]
        n, verified = (np.bincount(group, table.counts * x) for x in (1, table.truth != MISSING))
        scores.append((xlogy(verified, verified / n) + xlogy(n - verified, 1 - verified / n)).sum() - len(n))
    return max(scores)
