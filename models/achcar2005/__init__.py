"""Achcar, Martinez and Louzada-Neto (2005): covariates on every rate, and partial verification.

In the paper's symbols, prevalence is p, sensitivity S_E and specificity S_P. The chances of verification
λ11, λ01, λ10 and λ00 are `diseased_positive`, `healthy_positive`, `diseased_negative` and `healthy_negative`.

"Binary data in the presence of covariates and misclassifications: a Bayesian approach." Brazilian Journal of
Probability and Statistics 19:65-84.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import lcm_pymc as lcm
from lcm_pymc import datasets

if TYPE_CHECKING:
    import pymc as pm

    #: A number, a prior or a form of rate.
    Rate = Any

__all__ = [
    "dapsone",
    "dapsone_by_schooling",
    "hybrid_capture",
    "prevalence_regression",
    "verification_regression",
]

_FLAT = lcm.Beta(1, 1)
_VAGUE = lcm.Beta(0.5, 0.5)
_LAMBDAS = ("diseased_positive", "healthy_positive", "diseased_negative", "healthy_negative")
_SEVEN_RATES = ("prevalence", "sensitivity", "specificity", *_LAMBDAS)

# Table 4's posterior means, on which the model with schooling centres its intercepts.
_PREVALENCE = 0.556
_SENSITIVITY = {"elisa": 0.943, "haemagglutination": 0.907, "spot": 0.914}
_SPECIFICITY = {"elisa": 0.833, "haemagglutination": 0.891, "spot": 0.892}


def dapsone() -> pm.Model:
    """Three tests for dapsone in urine, without the covariate, under Beta(0.5, 0.5) priors (Table 4)."""
    return lcm.latent_class_model(
        datasets.load("dapsone"), prevalence=_VAGUE, sensitivity=_VAGUE, specificity=_VAGUE
    )


def dapsone_by_schooling() -> pm.Model:
    """The same, with a logistic regression on schooling for each of the seven rates (Tables 5 and 6).

    The paper omits its priors, so these are inferred from the widths of its posteriors: each intercept is
    Normal(logit of Table 4's mean, 0.5) and each effect Normal(0, 0.5). The intercepts use the data twice.
    """

    def on_schooling(mean: float) -> lcm.Regression:
        logit = math.log(mean / (1 - mean))
        return lcm.Regression("schooling", intercept=lcm.Normal(logit, 0.5), effects=lcm.Normal(0, 0.5))

    return lcm.latent_class_model(
        datasets.load("dapsone"),
        prevalence=on_schooling(_PREVALENCE),
        sensitivity={test: on_schooling(mean) for test, mean in _SENSITIVITY.items()},
        specificity={test: on_schooling(mean) for test, mean in _SPECIFICITY.items()},
    )


def hybrid_capture() -> pm.Model:
    """One test, with a biopsy for 91 of 105 women: likelihood (3.1) under Table 8's priors."""
    return lcm.latent_class_model(
        datasets.load("hybrid_capture"),
        prevalence=_VAGUE,
        sensitivity=lcm.Beta(7.2, 1.6),
        specificity=lcm.Beta(2.8, 2.4),
        verification=lcm.Verification(
            diseased_positive=_VAGUE,
            healthy_positive=_VAGUE,
            diseased_negative=_VAGUE,
            healthy_negative=_VAGUE,
        ),
    )


def prevalence_regression(
    data: lcm.DiagnosticData,
    formula: str,
    *,
    sensitivity: Rate | Mapping[str, Rate] = _FLAT,
    specificity: Rate | Mapping[str, Rate] = _FLAT,
    intercept: lcm.Normal | None = None,
    effects: lcm.Normal | Mapping[str, lcm.Normal] | None = None,
) -> pm.Model:
    """Section 2, on your data: one or more tests, with prevalence a logistic regression (1.2).

    The keywords are the priors (2.2); those left out are the library's defaults. With one test, only the
    shape of the logistic curve separates accuracy from prevalence, so give the accuracies real priors.

    >>> prevalence_regression(data, "age + sex", sensitivity=Beta(40, 10), specificity=Beta(90, 10))
    """
    return lcm.latent_class_model(
        data,
        prevalence=lcm.Regression(formula, intercept=intercept, effects=effects),
        sensitivity=sensitivity,
        specificity=specificity,
    )


def verification_regression(
    data: lcm.DiagnosticData,
    formula: str,
    *,
    intercepts: Mapping[str, lcm.Normal] | None = None,
    effects: lcm.Normal | Mapping[str, lcm.Normal] | None = None,
) -> pm.Model:
    """Section 4, on your data: one test and a partial gold standard, with all seven rates regressions (3.2).

    `intercepts` holds the priors (4.1) by rate: "prevalence", "sensitivity", "specificity" and the four
    chances of verification. `effects` is one prior or a dict by term, and applies to all seven. Priors left
    out are the library's defaults. The data say nothing of the unverified subjects' status, so priors matter.

    >>> verification_regression(data, "over_30", intercepts={"sensitivity": Normal(1.25, 0.3)})
    """
    if not isinstance(intercepts, Mapping | None):
        raise lcm.ModelError(f"intercepts must be a dict of priors by rate, not {intercepts!r}.")
    intercepts = intercepts or {}
    if unknown := [name for name in intercepts if name not in _SEVEN_RATES]:
        nearest = "".join(
            f" Did you mean {x!r}?" for x in get_close_matches(str(unknown[0]), _SEVEN_RATES, 1)
        )
        choices = ", ".join(map(repr, _SEVEN_RATES))
        raise lcm.ModelError(f"Unknown rate {unknown[0]!r}.{nearest} The choices are {choices}.")
    if isinstance(data, lcm.DiagnosticData) and len(data.tests) > 1:
        raise lcm.ModelError(
            f"This model has one test, and the data have {len(data.tests)}. Keep one with data.select, or "
            "use latent_class_model with Verification(test=...)."
        )

    def rate(name: str) -> lcm.Regression:
        return lcm.Regression(formula, intercept=intercepts.get(name), effects=effects)

    return lcm.latent_class_model(
        data,
        prevalence=rate("prevalence"),
        sensitivity=rate("sensitivity"),
        specificity=rate("specificity"),
        verification=lcm.Verification(
            diseased_positive=rate("diseased_positive"),
            healthy_positive=rate("healthy_positive"),
            diseased_negative=rate("diseased_negative"),
            healthy_negative=rate("healthy_negative"),
        ),
    )
