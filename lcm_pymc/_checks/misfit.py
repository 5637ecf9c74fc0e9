"""Judge the predictive checks, and find the change to the model that would help most."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from lcm_pymc._checks.check import Check, listing
from lcm_pymc._checks.identifiability import Identifiability
from lcm_pymc._checks.predictive import Predictive
from lcm_pymc._errors import ModelError
from lcm_pymc._model.problem import Problem
from lcm_pymc._results.posterior import Posterior
from lcm_pymc._spec.priors import Prior
from lcm_pymc._spec.rates import Catalytic, PerStratum, Regression, RiskFunction
from lcm_pymc._spec.structure import ACCURACIES, Covariance, Specification

_LEVEL = 0.05
_MAX_CANDIDATES = 10
#: Changes within this much AIC of the best are named too: the data cannot choose between them.
_CLOSE_AIC = 10
#: Larger problems, in array elements for each evaluation, are not refitted to find a remedy.
_MAX_REFIT_COST = 60_000


def misfit(posterior: Posterior, predictive: Predictive, identified: Identifiability) -> list[Check]:
    """The overall verdict, with the table of patterns, and then the tables by pair and by stratum."""
    pairs, strata, p = predictive.pairs, predictive.strata, predictive.bayes_p
    ranked = pairs.iloc[np.argsort(-pairs["z"].abs().to_numpy(), kind="stable")]
    odd_pairs = ranked[ranked["z"].abs() > -ndtri(_LEVEL / 2 / max(len(pairs), 1))]
    # With many strata, some p-value is zero to within the number of draws by chance alone.
    odd_strata = []
    if len(strata) > 1:
        worst = strata.sort_values(["p", "pearson"], ascending=[True, False])
        odd_strata = list(worst["stratum"][worst["p"] < _LEVEL / len(strata)])
    fails = p < _LEVEL or len(odd_pairs) > 0 or (bool(odd_strata) and len(strata) <= 10)

    p_value = f"Bayesian p-value {f'{p:.2f}' if p >= 0.01 else 'below 0.01'}"
    if fails:
        if p >= _LEVEL:
            p_value += f" overall, but {'a pair of tests' if len(odd_pairs) else 'a stratum'} stands out"
        message = f"The model does not reproduce the data ({p_value}), so its estimates may be biased."
        if len(strata) > 1 and (odd_strata or p < _LEVEL):
            message += (
                f" The fit is worst in {listing([repr(s) for s in odd_strata or worst['stratum'][:1]], 3)}."
            )
        code = "misfit"
        message += f" {_remedy(posterior, list(zip(ranked['first'], ranked['second'])))}"
    elif identified.rank >= identified.degrees_of_freedom:
        code = "saturated"
        message = (
            f"The model is saturated: it uses all {identified.degrees_of_freedom} degrees of freedom, so "
            "its fit cannot be tested. Its assumptions, such as independence between tests, must be argued "
            "on other grounds."
        )
    else:
        code, message = None, f"Replicated data resemble the observed data ({p_value})."

    by_pair = "Correlations and log odds ratios of each pair, pooled over strata, against their replicates."
    by_stratum = "Pearson's discrepancy in each stratum, against its replicates."
    return [
        Check("fit", code, message, predictive.patterns),
        Check("pairs", None, f"{by_pair} The verdict is that of the check of fit.", pairs),
        Check("strata", None, f"{by_stratum} The verdict is that of the check of fit.", strata),
    ]


def _candidates(problem: Problem, pairs: list[tuple[str, str]]) -> Iterator[tuple[str, Specification]]:
    spec, table = problem.spec, problem.plan.table
    declared = [item for item in spec.dependence if isinstance(item, Covariance)]
    for a, b in [pair for pair in pairs if set(pair) <= set(table.tests)][:_MAX_CANDIDATES]:
        existing = [item for item in declared if {item.a, item.b} == {a, b}]
        others = [item for item in spec.dependence if item not in existing]
        if Covariance(a, b) not in existing and Covariance(b, a) not in existing:
            advice = f"let {a!r} and {b!r} depend on each other, with Covariance({a!r}, {b!r})"
            yield advice, replace(spec, dependence=[*others, Covariance(a, b)])
    if not 1 < table.n_strata <= 50:
        return
    prevalence = spec.prevalence
    if isinstance(prevalence, Regression) and not prevalence._by_stratum:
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
        varied: dict = {
            name: {
                t: PerStratum(rate) if t == test else rate
                for t in table.tests
                for rate in [spec.accuracy(status, t)]
            }
            for status, name in enumerate(ACCURACIES)
            if isinstance(spec.accuracy(status, test), Prior)
        }
        if varied:
            advice = f"let the {' and '.join(varied)} of {test!r} differ between strata, with PerStratum"
            yield advice, replace(spec, **varied)


def _remedy(posterior: Posterior, pairs: list[tuple[str, str]]) -> str:
    """Try each single change, and name the one that raises the penalised likelihood most.

    Residuals alone can name the wrong pair: the classes shift to explain a dependent pair, which leaves the
    excess agreement among the other tests.
    """
    problem = posterior.problem
    general = (
        "look for a prior or a fixed value that the data contradict, a missing covariate, or a third class "
        "of subject"
    )
    if posterior.extended or not problem.plan.replayable or problem.cost > _MAX_REFIT_COST:
        if not pairs:
            return f"To mend it, {general}."
        a, b = pairs[0]
        return (
            f"The pair furthest from its replicates is {a!r} and {b!r}: try Covariance({a!r}, {b!r}), or "
            f"{general}."
        )
    from lcm_pymc._sampling.optimise import posterior_mode

    def score(candidate: Problem) -> float:
        return (
            float(candidate.log_probability(posterior_mode(candidate)) @ candidate.counts)
            - candidate.plan.n_parameters
        )

    baseline, gains = score(problem), {}
    for advice, spec in _candidates(problem, pairs):
        with suppress(ModelError):  # a change that this model cannot take
            gains[advice] = score(Problem(spec, problem.data)) - baseline
    ranked = sorted((advice for advice in gains if gains[advice] >= 1), key=lambda advice: -gains[advice])
    if not ranked:
        return f"No added covariance or stratum-specific rate mends it: {general}."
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
