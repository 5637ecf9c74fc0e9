"""The model families of the calibration. Each states its priors twice: to NumPy, and to lcm-pymc."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import lcm_pymc as lcm
from benchmarks.synthetic import TESTS, Population, greatest_covariance

if TYPE_CHECKING:
    import pymc as pm

# These priors put almost no mass on tests that are worse than chance, so the classes cannot swap names.
_SENSITIVITY, _SPECIFICITY, _PREVALENCE = (16, 4), (27, 3), (4, 8)
_VERIFICATION = {
    "healthy_negative": (3, 9),
    "healthy_positive": (6, 3),
    "diseased_negative": (5, 7),
    "diseased_positive": (12, 2),
}


class Name(NamedTuple):
    """A parameter, as `Fit.draws` takes it."""

    parameter: str
    test: str | None = None
    stratum: str | None = None
    term: str | None = None

    def __str__(self) -> str:
        labels = ", ".join(filter(None, self[1:]))
        return f"{self.parameter}[{labels}]" if labels else self.parameter


Values = dict[Name, float]


@dataclass(frozen=True)
class Family:
    description: str
    #: The strata and covariates, with a row for each subject.
    subjects: Callable[[np.random.Generator], pd.DataFrame]
    prior: Callable[[np.random.Generator], Values]
    #: A `Population`, or the like.
    population: Callable[[Values, pd.DataFrame], Any]
    model: Callable[[pd.DataFrame], pm.Model]
    samplers: tuple[str, ...] = ("nuts",)
    #: The share of results that go missing at random.
    missing: float = 0.0


def _accuracies(rng: np.random.Generator, tests: str) -> Values:
    priors = {"sensitivity": _SENSITIVITY, "specificity": _SPECIFICITY}
    return {Name(name, test): rng.beta(*prior) for name, prior in priors.items() for test in tests}


def _accuracy_arrays(values: Values) -> list[np.ndarray]:
    tests = [test for test in TESTS if Name("specificity", test) in values]
    return [
        np.array([values.get(Name(name, test), np.nan) for test in tests])
        for name in ("sensitivity", "specificity")
    ]


def _model(data: lcm.DiagnosticData, **changes: object) -> pm.Model:
    priors = {"prevalence": _PREVALENCE, "sensitivity": _SENSITIVITY, "specificity": _SPECIFICITY}
    return lcm.latent_class_model(data, **({name: lcm.Beta(*x) for name, x in priors.items()} | changes))


def _independent() -> Family:
    def prior(rng: np.random.Generator) -> Values:
        while (south := rng.beta(*_PREVALENCE)) > 0.35:
            pass
        north = rng.uniform(0.2, 0.7)
        prevalences = {Name("prevalence", stratum="north"): north, Name("prevalence", stratum="south"): south}
        return prevalences | _accuracies(rng, "abc")

    def population(values: Values, frame: pd.DataFrame) -> Population:
        north, south = (values[Name("prevalence", stratum=x)] for x in ("north", "south"))
        return Population(np.where(frame["site"].cat.codes == 0, north, south), *_accuracy_arrays(values))

    def model(frame: pd.DataFrame) -> pm.Model:
        priors = {"north": lcm.Uniform(0.2, 0.7), "south": lcm.Beta(*_PREVALENCE, upper=0.35)}
        return _model(lcm.read_data(frame, list("abc"), stratum="site"), prevalence=lcm.PerStratum(priors))

    return Family(
        "three tests, two strata of 150, truncated priors, a tenth of the results missing",
        lambda rng: pd.DataFrame({"site": pd.Categorical(["north", "south"] * 150)}),
        prior,
        population,
        model,
        ("nuts", "gibbs"),
        missing=0.1,
    )


def _covariance() -> Family:
    def prior(rng: np.random.Generator) -> Values:
        values = {Name("prevalence"): rng.beta(*_PREVALENCE)} | _accuracies(rng, "abcd")
        for name, accuracy in zip(("covs", "covc"), _accuracy_arrays(values)):
            values[Name(name)] = rng.uniform(0, greatest_covariance(accuracy[1], accuracy[3]))
        return values

    def population(values: Values, frame: pd.DataFrame) -> Population:
        covariances = values[Name("covs")], values[Name("covc")]
        return Population(values[Name("prevalence")], *_accuracy_arrays(values), (1, 3), covariances)

    return Family(
        "four tests, one pair dependent in both classes, 400 subjects, a tenth of the results missing",
        lambda rng: pd.DataFrame(index=range(400)),
        prior,
        population,
        lambda frame: _model(lcm.read_data(frame, list("abcd")), dependence=[lcm.Covariance("b", "d")]),
        missing=0.1,
    )


def _regression() -> Family:
    coefficients = {
        Name("prevalence_coef", term="Intercept"): (-1.5, 0.6),
        Name("prevalence_coef", term="age"): (0.02, 0.015),
        Name("sensitivity_coef", "a", term="Intercept"): (1.5, 0.5),
        Name("sensitivity_coef", "a", term="fever"): (0.0, 0.7),
    }

    def prior(rng: np.random.Generator) -> Values:
        values = {name: rng.normal(*x) for name, x in coefficients.items()} | _accuracies(rng, "abc")
        del values[Name("sensitivity", "a")]
        return values

    def population(values: Values, frame: pd.DataFrame) -> Population:
        base, age, sensitivity_base, fever = (values[name] for name in coefficients)
        sensitivity, specificity = _accuracy_arrays(values)
        sensitivity = np.tile(sensitivity, (len(frame), 1))
        sensitivity[:, 0] = expit(sensitivity_base + fever * frame["fever"].to_numpy())
        return Population(expit(base + age * frame["age"].to_numpy()), sensitivity, specificity)

    def model(frame: pd.DataFrame) -> pm.Model:
        base, age, sensitivity_base, fever = (lcm.Normal(*x) for x in coefficients.values())
        return _model(
            lcm.read_data(frame, list("abc"), covariates=["age", "fever"]),
            prevalence=lcm.Regression("age", intercept=base, effects=age),
            sensitivity=dict.fromkeys("bc", lcm.Beta(*_SENSITIVITY))
            | {"a": lcm.Regression("fever", intercept=sensitivity_base, effects=fever)},
        )

    return Family(
        "three tests, 200 subjects, age on prevalence and fever on one sensitivity",
        lambda rng: pd.DataFrame({"age": rng.integers(10, 70, 200), "fever": rng.integers(0, 2, 200)}),
        prior,
        population,
        model,
    )


def _verification() -> Family:
    def prior(rng: np.random.Generator) -> Values:
        chances = {Name("verification", term=term): rng.beta(*x) for term, x in _VERIFICATION.items()}
        return {Name("prevalence"): rng.beta(*_PREVALENCE)} | _accuracies(rng, "ab") | chances

    def population(values: Values, frame: pd.DataFrame) -> Population:
        chances = np.reshape([values[Name("verification", term=term)] for term in _VERIFICATION], (2, 2))
        return Population(values[Name("prevalence")], *_accuracy_arrays(values), verification=chances)

    def model(frame: pd.DataFrame) -> pm.Model:
        priors = {term: lcm.Beta(*x) for term, x in _VERIFICATION.items()}
        data = lcm.read_data(frame, list("ab"), truth="truth")
        return _model(data, verification=lcm.Verification(test="a", **priors))

    return Family(
        "two tests, 300 subjects, verification that depends on true status and the first test",
        lambda rng: pd.DataFrame(index=range(300)),
        prior,
        population,
        model,
        ("nuts", "gibbs"),
    )


def _hierarchical() -> Family:
    herds = [f"h{i}" for i in range(8)]
    mean, sd = Name("prevalence_coef"), Name("prevalence_sd")

    def prior(rng: np.random.Generator) -> Values:
        values = {mean: rng.normal(-1, 0.5), sd: abs(rng.normal(0, 0.8))}
        rates = expit(rng.normal(values[mean], values[sd], len(herds) + 1))
        names = [*(Name("prevalence", stratum=herd) for herd in herds), Name("prevalence_new")]
        return values | dict(zip(names, rates)) | _accuracies(rng, "ab")

    def population(values: Values, frame: pd.DataFrame) -> Population:
        rates = np.array([values[Name("prevalence", stratum=herd)] for herd in herds])
        return Population(rates[frame["herd"].cat.codes], *_accuracy_arrays(values))

    def model(frame: pd.DataFrame) -> pm.Model:
        pooled = lcm.Hierarchical(mean=lcm.Normal(-1, 0.5), sd=lcm.HalfNormal(0.8))
        return _model(lcm.read_data(frame, list("ab"), stratum="herd"), prevalence=pooled)

    return Family(
        "two tests, eight herds of 30 with pooled prevalences",
        lambda rng: pd.DataFrame({"herd": pd.Categorical(herds * 30)}),
        prior,
        population,
        model,
    )


def _random_effect() -> Family:
    loading = Name("loading")

    def prior(rng: np.random.Generator) -> Values:
        return {Name("prevalence"): rng.beta(*_PREVALENCE), loading: abs(rng.normal(0, 0.7))} | _accuracies(
            rng, "abcd"
        )

    def population(values: Values, frame: pd.DataFrame) -> Population:
        return Population(values[Name("prevalence")], *_accuracy_arrays(values), loading=values[loading])

    def model(frame: pd.DataFrame) -> pm.Model:
        effect = lcm.RandomEffect(loading=lcm.HalfNormal(0.7), nodes=25)
        return _model(lcm.read_data(frame, list("abcd")), dependence=[effect])

    return Family(
        "four tests that share a random effect, 200 subjects",
        lambda rng: pd.DataFrame(index=range(200)),
        prior,
        population,
        model,
    )


def _catalytic() -> Family:
    years, baseline = (Name("prevalence_coef", term=term) for term in ("years", "baseline"))

    def prior(rng: np.random.Generator) -> Values:
        return {years: rng.gamma(3, 1 / 200), baseline: rng.gamma(2, 1 / 20)} | _accuracies(rng, "ab")

    def population(values: Values, frame: pd.DataFrame) -> Population:
        risk = 1 - np.exp(-values[years] * frame["years"].to_numpy() - values[baseline])
        return Population(risk, *_accuracy_arrays(values))

    def model(frame: pd.DataFrame) -> pm.Model:
        risk = lcm.Catalytic({"years": lcm.Gamma(3, 200)}, baseline=lcm.Gamma(2, 20))
        return _model(lcm.read_data(frame, list("ab"), covariates=["years"]), prevalence=risk)

    return Family(
        "two tests, 300 subjects, risk that builds up with years of exposure",
        lambda rng: pd.DataFrame({"years": rng.integers(0, 60, 300)}),
        prior,
        population,
        model,
    )


FAMILIES = {
    "independent": _independent(),
    "covariance": _covariance(),
    "regression": _regression(),
    "verification": _verification(),
    "hierarchical": _hierarchical(),
    "random effect": _random_effect(),
    "catalytic": _catalytic(),
}
