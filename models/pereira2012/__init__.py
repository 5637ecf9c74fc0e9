"""Pereira et al. (2012): L tests, M covariates and V strata, with every rate a logistic regression.

Each stratum has its own intercept and effects for prevalence (ξ). The strata share each test's regressions
for sensitivity and specificity. That makes (M + 1)(2L + V) parameters. The paper writes a Normal prior with
its variance; `Normal` takes a standard deviation.

The 90 donors' data are unpublished, so these factories take your data or synthetic data. The paper's serial
and parallel testing are `Fit.scheme`, and its P(disease | results), equation (2), is `Fit.predict`.
Its Tables 6 and 7, of each rate at each level of one covariate, are `Fit.summary` with `at`.

"A general latent class model for performance evaluation of diagnostic tests in the absence of a gold
standard: an application to Chagas disease." Computational and Mathematical Methods in Medicine 2012:487502,
doi:10.1155/2012/487502.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import lcm_pymc as lcm

if TYPE_CHECKING:
    import pymc as pm

    _Intercepts = lcm.Normal | float | Mapping[str, lcm.Normal | float] | None

__all__ = ["general", "mod1", "mod2", "mod3", "synthetic_study", "two_stage_priors"]


def _normal(mean: float, variance: float) -> lcm.Normal:
    return lcm.Normal(mean, math.sqrt(variance))


def _logit(p: float) -> float:
    return math.log(p / (1 - p))


# Table 3. Blood culture (`hemo`) never gives a false positive.
_EFFECTS = _normal(0, 100)
_SENSITIVITY = {
    "elisa": _normal(5.8, 2.0),
    "iif": _normal(5.8, 2.0),
    "iha": _normal(5.8, 2.0),
    "hemo": _normal(-0.5, 0.25),
    "c_elisa": _normal(5.8, 2.0),
    "rec_elisa": _normal(5.8, 2.0),
}
_SPECIFICITY: dict[str, lcm.Normal | float] = {
    "elisa": _normal(3.5, 2.0),
    "iif": _normal(6.5, 3),
    "iha": _normal(6.5, 3),
    "hemo": 1.0,
    "c_elisa": _normal(2, 1),
    "rec_elisa": _normal(6.5, 3),
}
_PREVALENCE = {"negative": _normal(0.5, 0.25), "positive": _normal(0.5, 0.25), "inconclusive": _normal(-2, 1)}
_COVARIATES = ("over_30", "female", "risk_factors")

# Not from the paper, which gives no prevalence priors for ModI or ModIII: near flat on the probability scale.
_NEAR_FLAT = lcm.Normal(0, 2)

# Table 1: each rate at w = 0 and at w = 1.
_TABLE_1 = {
    "prevalence": {"1": (0.10, 0.30), "2": (0.60, 0.90)},
    "sensitivity": {"test1": (0.50, 0.60), "test2": (0.75, 0.80), "test3": (0.90, 0.95)},
    "specificity": {"test1": (0.60, 0.50), "test2": (0.80, 0.75), "test3": (0.95, 0.90)},
}


def general(
    data: lcm.DiagnosticData,
    formula: str = "1",
    *,
    prevalence: _Intercepts = None,
    sensitivity: _Intercepts = None,
    specificity: _Intercepts = None,
    effects: lcm.Normal = _EFFECTS,
    tie: Sequence[Sequence[str]] = (),
) -> pm.Model:
    """The general model, equations (4) to (6), on your data. The formula "1" has no covariates.

    `prevalence`, `sensitivity` and `specificity` are the priors of the intercepts (α), on the logit scale:
    one `Normal`, or a dict by stratum or test. A number instead fixes the rate itself, whatever the
    covariates. Those left out get the library's default. `effects` is the prior of every γ. Each list in
    `tie` names strata that count as one, so that models with different V can be compared on the same data.

    >>> general(data, "over_30 + female", specificity={"culture": 1.0})
    """
    if not isinstance(data, lcm.DiagnosticData):
        raise lcm.DataError(f"The data must be the result of read_data, not {type(data).__name__}.")

    def rate(intercept: Any) -> Any:
        if isinstance(intercept, Real):
            return intercept
        slopes = None if str(formula).strip() == "1" else effects
        return lcm.Regression(formula, intercept=intercept, effects=slopes)

    def rates(given: _Intercepts, names: Sequence[str]) -> Any:
        if not isinstance(given, Mapping):
            return rate(given)
        by_name = {
            ", ".join(map(str, name)) if isinstance(name, tuple) else str(name): intercept
            for name, intercept in given.items()
        }
        return {name: rate(by_name.get(name)) for name in [*names, *by_name]}

    return lcm.latent_class_model(
        data,
        prevalence=lcm.PerStratum(rates(prevalence, data.strata), tie=tie),
        sensitivity=rates(sensitivity, data.tests),
        specificity=rates(specificity, data.tests),
    )


def mod1(data: lcm.DiagnosticData) -> pm.Model:
    """ModI: no stratification. As `mod2`, but with a near-flat prior for prevalence's one intercept."""
    return _chagas(data, _NEAR_FLAT, [["negative", "positive", "inconclusive"]])


def mod2(data: lcm.DiagnosticData) -> pm.Model:
    """ModII, the paper's choice, under Table 3's priors: inconclusive donors are a stratum apart.

    The data need the tests `elisa`, `iif`, `iha`, `hemo`, `c_elisa` and `rec_elisa`; the covariates
    `over_30`, `female` and `risk_factors`, each 0 or 1; and the result at screening as the stratum:
    "negative", "positive" or "inconclusive". The priors came from the authors' own donors.
    """
    return _chagas(data, _PREVALENCE, [["negative", "positive"]])


def mod3(data: lcm.DiagnosticData) -> pm.Model:
    """ModIII: three strata. As `mod2`, but with a near-flat prior for each intercept of prevalence."""
    return _chagas(data, _NEAR_FLAT, [])


def _chagas(data: lcm.DiagnosticData, prevalence: _Intercepts, tie: list[list[str]]) -> pm.Model:
    if isinstance(data, lcm.DiagnosticData):
        for kind, needed, found in (
            ("tests", _SENSITIVITY, data.tests),
            ("strata", _PREVALENCE, data.strata),
        ):
            if set(needed) != set(found):
                raise lcm.ModelError(
                    f"ModI to ModIII need the {kind} {list(needed)}, not {list(found)}. For another design, "
                    "use general()."
                )
        for name, column in data.to_frame().filter(_COVARIATES).items():
            if not column.isin([0, 1]).all():
                raise lcm.ModelError(f"Table 3's priors need the covariate {name!r} coded 0 and 1.")
    return general(
        data,
        " + ".join(_COVARIATES),
        prevalence=prevalence,
        sensitivity=_SENSITIVITY,
        specificity=_SPECIFICITY,
        tie=tie,
    )


def two_stage_priors(fit: lcm.Fit) -> dict[str, Any]:
    """Section 3's recipe: the intercepts' priors for `general`, from a fit without covariates.

    Each mean is midway between the logits of the ends of a 95% interval, and each standard deviation is half
    the mean's size. A fixed rate stays fixed. The recipe uses the data twice, and makes a rate near 0.5
    almost certain; it warns when a prior is narrower than the posterior that it came from.

    >>> general(data, "w", **two_stage_priors(fit(latent_class_model(data))))
    """
    summary = fit.summary()
    rates = summary[summary["parameter"].isin(["prevalence", "sensitivity", "specificity"])]
    if (
        summary["parameter"].str.endswith("_coef").any()
        or rates[["test", "stratum"]].notna().all(axis=1).any()
    ):
        raise lcm.ModelError("The first stage must have no covariates, and accuracies that the strata share.")
    priors: dict[str, Any] = {}
    narrow = []
    for row in rates.to_dict("records"):
        name = next((label for label in (row["test"], row["stratum"]) if pd.notna(label)), None)
        prior = row["mean"]
        if row["sd"] > 0:
            low, high = _logit(row["lower"]), _logit(row["upper"])
            prior = lcm.Normal((low + high) / 2, abs(low + high) / 4)
            if prior.sigma < (high - low) / (2 * 1.96):
                narrow.append(row["parameter"] + (f"[{name}]" if name else ""))
        if name is None:
            priors[row["parameter"]] = prior
        else:
            priors.setdefault(row["parameter"], {})[name] = prior
    if narrow:
        message = (
            f"The recipe gives {', '.join(narrow)} a prior narrower than the first stage's posterior, as it "
            "does to any rate near 0.5. Widen it, or the second stage's intervals will be too narrow."
        )
        warnings.warn(message, lcm.LatentClassWarning, stacklevel=2)
    return priors


def synthetic_study(
    n: int = 150, *, random_seed: int | np.random.Generator | None = None
) -> lcm.DiagnosticData:
    """Synthetic results of `n` subjects under Table 1: `test1` to `test3`, strata "1" and "2", covariate `w`.

    The paper does not say how its subjects were divided; here the four groups are as equal as `n` allows.
    """
    if not isinstance(n, Integral) or n < 4:
        raise lcm.ModelError(f"n must be a whole number of at least 4, not {n!r}.")
    subject = np.arange(n)
    subjects = pd.DataFrame({"stratum": 1 + subject % 2, "w": subject // 2 % 2})
    design = lcm.study_design(list(_TABLE_1["sensitivity"]), subjects, stratum="stratum")
    coefficients = {
        f"{parameter}_coef": {
            name: {"Intercept": _logit(at_0), "w": _logit(at_1) - _logit(at_0)}
            for name, (at_0, at_1) in rates.items()
        }
        for parameter, rates in _TABLE_1.items()
    }
    return lcm.simulate(general(design, "w"), coefficients, random_seed=random_seed)
