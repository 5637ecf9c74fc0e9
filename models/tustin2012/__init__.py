"""Tustin et al. (2012): two tests in one population, identified by each person's own risk.

In the paper's symbols, a person's risk is σ_n, sensitivity S and specificity C, and the exposures `t_pre`,
`t_post` and `t_out` are the years lived in La Joya before spraying, there after it, and elsewhere. The
paper's estimates are maximum likelihood: use `mle`, which ignores the priors.

The residence times are unpublished, so the population generated here is synthetic. A second test that was
not run is a missing result; the factor α of equation (5) is a constant of the likelihood.

Epidemiologic Methods 1(1):33-54, doi:10.1515/2161-962X.1005.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import lcm_pymc as lcm
from lcm_pymc import datasets

if TYPE_CHECKING:
    import pymc as pm

    #: A number, a prior or a form of rate.
    Rate = Any

__all__ = [
    "age_only",
    "catalytic",
    "la_joya",
    "linear_risk",
    "quadratic_risk",
    "simulation_c_scenarios",
    "simulation_d_published",
    "simulation_d_scenarios",
    "synthetic_la_joya",
    "synthetic_scenario",
    "two_populations",
]

_FLAT = lcm.Beta(1, 1)
_EXPOSURES = ("t_pre", "t_post", "t_out")
_YEARS_SINCE_SPRAYING = 12

# Section 2.3: β_pre, β_post, β_out and K of Simulations A to C, and the coefficient of Simulation D.
_RISK = {"t_pre": 0.01, "t_post": 0.001, "t_out": 0.0015, "baseline": 0.005}
_QUADRATIC_RISK = 0.00003

# The rows of Tables 2 to 5: S1, C1, S2 and C2, in percent.
_SETTINGS = [
    (70, 70, 70, 70),
    (70, 70, 95, 95),
    (70, 95, 70, 95),
    (85, 85, 85, 85),
    (85, 85, 95, 95),
    (85, 95, 85, 95),
    (95, 70, 95, 70),
    (95, 85, 95, 85),
    (95, 95, 95, 95),
]


def la_joya() -> pm.Model:
    """Table 1 alone, including the 944 people without IFA. This model is not in the paper.

    Without the residence times it is not identified, so it rests on these illustrative priors.
    """
    return lcm.latent_class_model(
        datasets.load("la_joya"), prevalence=_FLAT, sensitivity=lcm.Beta(8, 2), specificity=lcm.Beta(49, 1)
    )


def catalytic(
    data: lcm.DiagnosticData,
    exposures: Sequence[str] = _EXPOSURES,
    *,
    sensitivity: Rate | Mapping[str, Rate] = _FLAT,
    specificity: Rate | Mapping[str, Rate] = _FLAT,
) -> pm.Model:
    """The paper's model, on your data: risk is `1 - exp(-sum(β * exposure) - K)`, equation (4)."""
    return lcm.latent_class_model(
        data, prevalence=lcm.Catalytic(exposures), sensitivity=sensitivity, specificity=specificity
    )


def two_populations(
    data: lcm.DiagnosticData,
    exposures: Sequence[str] = _EXPOSURES,
    *,
    cutoff: float = _YEARS_SINCE_SPRAYING,
    sensitivity: Rate | Mapping[str, Rate] = _FLAT,
    specificity: Rate | Mapping[str, Rate] = _FLAT,
) -> pm.Model:
    """Its rival, on your data: one prevalence for the "young" and another for the "old", equation (1).

    A person's age is the sum of `exposures`. The young are aged at most `cutoff`: born since the spraying.
    """
    if data.strata:
        raise lcm.ModelError("These data already have strata. Fit them as they are, with latent_class_model.")
    if not isinstance(cutoff, Real):
        raise lcm.ModelError(f"cutoff must be a finite number, not {cutoff!r}.")
    periods = [exposures] if isinstance(exposures, str) else list(exposures)
    if not 0 < (_numbers(data, periods).sum(axis=1) > cutoff + 1e-9).mean() < 1:
        raise lcm.ModelError(f"A cutoff of {cutoff:g} puts every subject in one group. Choose another.")
    split = data.stratify(
        lambda rows: pd.Categorical.from_codes(
            (rows[periods].sum(axis=1) > cutoff + 1e-9).astype(int), ["young", "old"]
        ),
        "age_group",
    )
    return lcm.latent_class_model(
        split, prevalence=lcm.PerStratum(_FLAT), sensitivity=sensitivity, specificity=specificity
    )


def age_only(data: lcm.DiagnosticData) -> pm.Model:
    """Simulation C's misspecified model: risk is `1 - exp(-beta * age)`.

    A person's age is the sum of the covariates `t_pre`, `t_post` and `t_out`.
    """
    # The prior's mean gives a risk of 10% by the age of 25.
    return lcm.latent_class_model(data, prevalence=lcm.RiskFunction(_by_age, {"beta": lcm.Gamma(1, 250)}))


def _by_age(t_pre: Any, t_post: Any, t_out: Any, beta: Any) -> Any:
    return 1 - np.exp(-beta * (t_pre + t_post + t_out))


def linear_risk(data: lcm.DiagnosticData) -> pm.Model:
    """Simulation D's misspecified model: risk is `beta * age`. The data need the covariate `age`."""
    beta = lcm.Uniform(0, 1 / _oldest(data))
    return lcm.latent_class_model(data, prevalence=lcm.RiskFunction(_linear, {"beta": beta}))


def quadratic_risk(data: lcm.DiagnosticData) -> pm.Model:
    """Simulation D's true model: risk is `beta * age**2`. The data need the covariate `age`."""
    beta = lcm.Uniform(0, 1 / _oldest(data) ** 2)
    return lcm.latent_class_model(data, prevalence=lcm.RiskFunction(_quadratic, {"beta": beta}))


def _linear(age: Any, beta: Any) -> Any:
    return beta * age


def _quadratic(age: Any, beta: Any) -> Any:
    return beta * (age * age)


def _numbers(data: lcm.DiagnosticData, names: list[str]) -> np.ndarray:
    """These covariates of the distinct rows."""
    rows = data.to_frame()
    for name in names:
        if name not in data.covariates:
            raise lcm.ModelError(f"Unknown covariate {name!r}. The data have {list(data.covariates)}.")
        if not pd.api.types.is_numeric_dtype(rows[name]):
            raise lcm.ModelError(f"This model needs numbers, but the covariate {name!r} is categorical.")
    return rows[names].to_numpy(float)


def _oldest(data: lcm.DiagnosticData) -> float:
    age = _numbers(data, ["age"])
    if age.min() < 0 or age.max() == 0:
        raise lcm.ModelError("The covariate 'age' must never be negative, and not always zero.")
    return float(age.max())


def simulation_c_scenarios() -> dict[str, lcm.Scenario]:
    """Table 4's nine scenarios for `study`, named "S1/C1/S2/C2", on the population of `synthetic_scenario`.

    Risk follows equation (4), but the one analysis is "age_only".
    """
    base = synthetic_scenario()
    analyses = {"age_only": age_only(lcm.study_design(["elisa", "ifa"], _synthetic_residents()))}
    return {
        f"{s1}/{c1}/{s2}/{c2}": lcm.Scenario(
            base.model,
            {
                "prevalence_coef": dict(_RISK),
                "sensitivity": {"elisa": s1 / 100, "ifa": s2 / 100},
                "specificity": {"elisa": c1 / 100, "ifa": c2 / 100},
            },
            analyses=analyses,
        )
        for s1, c1, s2, c2 in _SETTINGS
    }


def simulation_d_scenarios() -> dict[str, lcm.Scenario]:
    """Table 5's nine scenarios for `study`, named "S1/C1/S2/C2", with the analyses "linear" and "quadratic".

    Each has 1,000 synthetic people with ages spread evenly from 0 to 80, and the tests `test1` and `test2`.

    >>> study(simulation_d_scenarios(), method="mle", replicates=1000)
    """
    design = lcm.study_design(["test1", "test2"], pd.DataFrame({"age": (np.arange(1000) + 0.5) * 80 / 1000}))
    analyses = {"linear": linear_risk(design), "quadratic": quadratic_risk(design)}
    return {
        f"{s1}/{c1}/{s2}/{c2}": lcm.Scenario(
            analyses["quadratic"],
            {
                "prevalence_coef": _QUADRATIC_RISK,
                "sensitivity": {"test1": s1 / 100, "test2": s2 / 100},
                "specificity": {"test1": c1 / 100, "test2": c2 / 100},
            },
            analyses=analyses,
        )
        for s1, c1, s2, c2 in _SETTINGS
    }


def simulation_d_published() -> pd.DataFrame:
    """Table 5 as printed: `published`, with `_sd`, `_lower` and `_upper`, over 1,000 replicates.

    It joins `Study.summary()` on `scenario`, `analysis`, `parameter` and `test`. Percentages are given as
    proportions, and -ln(L) as `log_likelihood`.
    """
    labels = dict.fromkeys(["scenario", "analysis", "parameter", "test"], object)
    table = pd.read_csv(Path(__file__).parent / "published" / "simulation_d.csv", dtype=labels)
    return table.drop(columns=["source", "statistic"])


def synthetic_scenario(
    *,
    sensitivity: float | Mapping[str, float] = 0.85,
    specificity: float | Mapping[str, float] = 0.95,
    verified: float = 1.0,
) -> lcm.Scenario:
    """Simulation A (or B, with `verified=0.2`) on a synthetic population like La Joya's, for `study`.

    The 1,318 people are always the same, and about 8.5% are infected at Section 2.3's parameters. `verified`
    is α, the share of `elisa` negatives who also get `ifa`. The analyses are "catalytic" and
    "two_populations".
    """
    if not isinstance(verified, Real) or not 0 <= verified <= 1:
        raise lcm.ModelError(f"verified must be between 0 and 1, not {verified!r}.")
    model = catalytic(lcm.study_design(["elisa", "ifa"], _synthetic_residents()))
    return lcm.Scenario(
        model,
        {"prevalence_coef": dict(_RISK), "sensitivity": sensitivity, "specificity": specificity},
        follow_up=[lcm.FollowUp("ifa", after="elisa", negative=verified)],
        analyses={"catalytic": model, "two_populations": two_populations},
    )


def synthetic_la_joya(
    *,
    sensitivity: float | Mapping[str, float] = 0.85,
    specificity: float | Mapping[str, float] = 0.95,
    verified: float = 1.0,
    random_seed: int | np.random.Generator | None = None,
) -> lcm.DiagnosticData:
    """One synthetic data set of `synthetic_scenario`. These are not the survey's people or results."""
    scenario = synthetic_scenario(sensitivity=sensitivity, specificity=specificity, verified=verified)
    return lcm.simulate(
        scenario.model, scenario.values, follow_up=scenario.follow_up, random_seed=random_seed
    )


def _synthetic_residents() -> pd.DataFrame:
    """Whole years of residence: ages follow a Gamma, and those not born in La Joya came at any age."""
    from scipy.stats import gamma

    person = np.arange(1318)
    age = np.ceil(gamma.ppf((person + 0.5) / len(person), 2, scale=13).clip(max=85))
    # Multiples of an irrational number spread evenly over 0 to 1, and do not depend on NumPy's generator.
    native, share = (person * 2**0.5) % 1 < 0.1, (person * 3**0.5) % 1
    resident = np.where(native, age, np.ceil(share * age))
    t_post = np.minimum(resident, _YEARS_SINCE_SPRAYING)
    return pd.DataFrame({"t_pre": resident - t_post, "t_post": t_post, "t_out": age - resident})
