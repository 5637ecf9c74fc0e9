"""How often the `misfit` warning is raised: on correct models, and when one pair of tests is dependent."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit

import lcm_pymc as lcm
from benchmarks import markdown
from benchmarks.markdown import Finding
from benchmarks.replicates import replicate, share
from benchmarks.synthetic import TESTS, Population, greatest_covariance

if TYPE_CHECKING:
    import pymc as pm

MOST_FALSE_ALARMS, LEAST_DETECTION = 0.1, 0.8
#: A pair's covariance among the diseased and among the healthy, as shares of the greatest possible.
STRONG = (0.8, 0.8)
_STRENGTHS = {
    "Strong, both classes": STRONG,
    "Strong, diseased only": (0.8, 0.0),
    "Moderate, both classes": (0.4, 0.4),
    "Moderate, diseased only": (0.4, 0.0),
}
_PREVALENCE, _SENSITIVITY, _SPECIFICITY = (0.2, 0.4), (0.7, 0.9), (0.85, 0.98)
_DRAWS = 1000
_FOUR = list("abcd")
_PAIRS = list(combinations(range(4), 2))


def _population(rng: np.random.Generator, n_tests: int) -> Population:
    accuracies = (rng.uniform(*bounds, n_tests) for bounds in (_SENSITIVITY, _SPECIFICITY))
    return Population(rng.uniform(*_PREVALENCE), *accuracies)


def _dependent(rng: np.random.Generator, pair: tuple[int, int], strength: tuple[float, float]) -> Population:
    population = _population(rng, 4)
    covs, covc = (
        part * greatest_covariance(*accuracy[list(pair)])
        for part, accuracy in zip(strength, (population.sensitivity, population.specificity))
    )
    return replace(population, pair=pair, covariances=(covs, covc))


def _plain(rng: np.random.Generator, n_tests: int, n: int) -> pm.Model:
    population = _population(rng, n_tests)
    return lcm.latent_class_model(lcm.read_data(population.draw(rng, n), population.tests))


def _strata(rng: np.random.Generator) -> pm.Model:
    site = np.arange(1000) % 4
    frame = replace(_population(rng, 3), prevalence=rng.uniform(0.05, 0.6, 4)[site]).draw(rng, len(site))
    return lcm.latent_class_model(lcm.read_data(frame.assign(site=site), list("abc"), stratum="site"))


def _covariate(rng: np.random.Generator) -> pm.Model:
    population, age = _population(rng, 4), rng.integers(10, 70, 500)
    risk = expit(logit(population.prevalence) + 0.05 * (age - 40))
    frame = replace(population, prevalence=risk).draw(rng, len(age)).assign(age=age)
    data = lcm.read_data(frame, _FOUR, covariates=["age"])
    return lcm.latent_class_model(data, prevalence=lcm.Regression("age"))


def _retested(rng: np.random.Generator) -> pm.Model:
    frame = _population(rng, 4).draw(rng, 1000)
    frame.loc[(frame["a"] == 0) & (rng.random(len(frame)) >= 0.2), list("bcd")] = np.nan
    return lcm.latent_class_model(lcm.read_data(frame, _FOUR))


def _declared(rng: np.random.Generator) -> pm.Model:
    data = lcm.read_data(_dependent(rng, (1, 2), STRONG).draw(rng, 1000), _FOUR)
    return lcm.latent_class_model(data, dependence=[lcm.Covariance("b", "c")])


CORRECT: dict[str, Callable[[np.random.Generator], pm.Model]] = {
    "Four tests, 1,000 subjects": lambda rng: _plain(rng, 4, 1000),
    "Six tests, 150 subjects (a sparse table)": lambda rng: _plain(rng, 6, 150),
    "Three tests, four strata of 250": _strata,
    "Four tests, 500 subjects, age on prevalence": _covariate,
    "Four tests, 1,000 subjects; only positives and a fifth of negatives retested": _retested,
    "Four tests, 1,000 subjects, a strong covariance that the model declares": _declared,
}


def _warning(model: pm.Model, rng: np.random.Generator) -> str:
    """The message of the `misfit` warning, or nothing."""
    fit = lcm.fit(model, chains=2, draws=_DRAWS, random_seed=rng, cores=1, progressbar=False)
    return "".join(finding.message for finding in fit.warnings if finding.code == "misfit")


def false_alarms(design: str, n: int, workers: int = 1) -> list[bool]:
    return replicate(lambda _, rng: bool(_warning(CORRECT[design](rng), rng)), design, n, workers)


def detections(strength: tuple[float, float], n: int, workers: int = 1) -> np.ndarray:
    """For each data set: whether the warning was raised, named the dependent pair, and named another."""

    def one(number: int, rng: np.random.Generator) -> tuple[bool, bool, bool]:
        pair = _PAIRS[number % len(_PAIRS)]
        data = lcm.read_data(_dependent(rng, pair, strength).draw(rng, 1000), _FOUR)
        message = _warning(lcm.latent_class_model(data), rng)
        message, _, _ = message.partition("It is nearly as good")  # only the first remedy counts
        named = {
            (i, j)
            for i, j in _PAIRS
            if any(f"Covariance({TESTS[a]!r}, {TESTS[b]!r})" in message for a, b in ((i, j), (j, i)))
        }
        return bool(message), named == {pair}, bool(named - {pair})

    return np.array(replicate(one, f"dependence {strength}", n, workers))


def run(n: int, workers: int) -> list[Finding]:
    markdown.heading("The misfit warning")
    markdown.paragraph(
        f"""Each row is {n} synthetic data sets, fitted with the default priors and two chains of {_DRAWS:,}
        draws. Each data set takes its own prevalence from {_PREVALENCE}, sensitivities from {_SENSITIVITY}
        and specificities from {_SPECIFICITY}, uniformly;
        the prevalences of strata are spread more widely. Rates are given ± their
        binomial standard error."""
    )
    markdown.heading("False alarms on correct models", 3)
    alarms = {design: false_alarms(design, n, workers) for design in CORRECT}
    markdown.table({"Design": design, "Warned": share(flags)} for design, flags in alarms.items())

    markdown.heading("Detection of an undeclared covariance", 3)
    markdown.paragraph(
        """Four tests and 1,000 subjects; each of the six pairs is the dependent one in turn. Strength is the
        covariance as a share of the greatest that the two accuracies allow."""
    )
    found = {strength: detections(strength, n, workers) for strength in _STRENGTHS.values()}
    outcomes = ("Warned", "Warned, naming the right pair", "Warned, naming a wrong pair")
    markdown.table(
        {"Dependence": name, "Diseased": f"{strength[0]:.0%}", "Healthy": f"{strength[1]:.0%}"}
        | dict(zip(outcomes, map(share, found[strength].T)))
        for name, strength in _STRENGTHS.items()
    )
    worst, right = max(alarms.values(), key=sum), found[STRONG][:, 1]
    return [
        Finding("False alarms, in the worst design", share(worst), bool(np.mean(worst) <= MOST_FALSE_ALARMS)),
        Finding(
            "Strong dependence in both classes found, with the right pair",
            share(right),
            bool(right.mean() >= LEAST_DETECTION),
        ),
    ]
