"""With covariates: whether the check of fit has power, and whether the intervals of prevalence cover."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

import lcm_pymc as lcm
from benchmarks import markdown
from benchmarks.replicates import replicate, share
from benchmarks.synthetic import Population

_SHORT = {"chains": 2, "draws": 500, "cores": 1, "progressbar": False, "checks": False}


def by_age(rng: np.random.Generator, older_specificity: float, n: int = 6000) -> lcm.DiagnosticData:
    """Two tests and a catalytic risk. The first test's specificity is 0.99 up to the median age."""
    age = rng.integers(1, 81, n)
    specificity = np.column_stack([np.where(age > np.median(age), older_specificity, 0.99), np.full(n, 0.98)])
    population = Population(1 - np.exp(-0.006 * age - 0.01), np.array([0.85, 0.8]), specificity)
    return lcm.read_data(
        population.draw(rng, n).assign(age=age), ["a", "b"], covariates="age", synthetic=True
    )


def misfits(rng: np.random.Generator, older_specificity: float) -> list[bool]:
    """Whether `fit` and `mle` raise `misfit`."""
    model = lcm.latent_class_model(by_age(rng, older_specificity), prevalence=lcm.Catalytic("age"))
    results = (
        lcm.fit(model, random_seed=rng, **_SHORT),
        lcm.mle(model, starts=3, random_seed=rng, progressbar=False),
    )
    return [result.checks["fit"].code == "misfit" for result in results]


def covered(rng: np.random.Generator, n: int = 400) -> list[bool]:
    """Whether each prevalence's interval holds the population's, and the first also the sample's."""
    exposed = rng.random(n) < 0.3
    risks = expit(np.array([-3.0, 2.0]))
    population = Population(risks[exposed.astype(int)], np.full(3, 0.95), np.full(3, 0.98))
    frame = pd.concat([population.draw(rng, n), pd.Series(exposed.astype(int), name="exposed")], axis=1)
    data = lcm.read_data(frame, population.tests, covariates="exposed", synthetic=True)
    fit = lcm.fit(
        lcm.latent_class_model(data, prevalence=lcm.Regression("exposed")), random_seed=rng, **_SHORT
    )
    own, whole = risks[exposed.astype(int)].mean(), risks @ [0.7, 0.3]
    claims = [("prevalence", own), ("prevalence", whole), ("population_prevalence", whole)]
    return [bool(0.025 < (fit.draws(name) < truth).mean() < 0.975) for name, truth in claims]


def run(n: int, workers: int) -> None:
    markdown.heading("Covariates")
    markdown.paragraph(
        f"""Two tests, 6,000 subjects and a `Catalytic` risk by age; {n} synthetic data sets a row. The model
        takes accuracy to be the same at all ages. Below the median age the first test's specificity is
        0.99."""
    )
    rows = []
    for older in (0.99, 0.95, 0.75):
        found = np.array(replicate(lambda _, rng, x=older: misfits(rng, x), f"by age {older}", n, workers))
        rows.append(
            {"Specificity above the median age": older}
            | dict(zip(("`misfit` from `fit`", "`misfit` from `mle`"), map(share, found.T)))
        )
    markdown.table(rows)
    markdown.paragraph(
        f"""Three tests and 400 subjects, drawn from a population in which 30% have an exposure that raises
        their risk from 5% to 88%; {3 * n} synthetic data sets."""
    )
    found = np.array(replicate(lambda _, rng: covered(rng), "population prevalence", 3 * n, workers))
    claims = [
        ("prevalence", "sample's mix"),
        ("prevalence", "population"),
        ("population_prevalence", "population"),
    ]
    markdown.table(
        {"95% interval of": f"`{name}`", "True prevalence of the": whose, "Coverage": share(flags)}
        for (name, whose), flags in zip(claims, found.T)
    )
