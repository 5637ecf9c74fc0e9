"""The data, priors and chain lengths that the contenders of the speed benchmark share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

#: The standard deviation of every regression coefficient's Normal prior.
COEFFICIENT_SIGMA = 2.0


@dataclass(frozen=True)
class Lengths:
    chains: int
    tune: int
    draws: int

    def shortened(self, factor: int) -> Lengths:
        return replace(self, tune=max(self.tune // factor, min(self.tune, 100)), draws=self.draws // factor)

    def __str__(self) -> str:
        return f"{self.chains} × ({self.tune:,} + {self.draws:,})"


#: The defaults of `lcm.fit`, which the hand-written model copies.
_DEFAULT_NUTS = Lengths(4, 500, 2000)


@dataclass(frozen=True)
class Rates:
    """The free parameters behind one kind of rate, each with a Beta(a, b) prior."""

    #: Which parameter applies: by stratum for prevalence, and by stratum and test for an accuracy.
    index: np.ndarray
    a: np.ndarray
    b: np.ndarray
    #: Below 1, the prior is instead uniform up to this bound.
    upper: float = 1.0

    @classmethod
    def flat(cls, index: np.ndarray, upper: float = 1.0) -> Rates:
        ones = np.ones(index.max() + 1)
        return cls(index, ones, ones, upper)

    @property
    def size(self) -> int:
        return len(self.a)


@dataclass(frozen=True)
class Case:
    title: str
    #: A column for each test; `stratum` (0, 1, ...) and `count` for a table; and any covariates.
    frame: pd.DataFrame
    tests: list[str]
    #: None for a logistic regression on the covariates.
    prevalence: Rates | None
    sensitivity: Rates
    specificity: Rates
    #: The contenders that take part, with their chains.
    lengths: dict[str, Lengths]
    covariates: list[str] = field(default_factory=list)
    #: Whether the first two tests have positive covariances, each uniform between its bounds.
    covariance: bool = False

    @property
    def is_table(self) -> bool:
        return "count" in self.frame

    @property
    def sizes(self) -> dict[str, int]:
        """The quantities on which the contenders are compared, in order: the model's free parameters."""
        first = {"prev": self.prevalence.size} if self.prevalence else {"beta": 1 + len(self.covariates)}
        covariances = {"covs": 1, "covc": 1} if self.covariance else {}
        return first | {"se": self.sensitivity.size, "sp": self.specificity.size} | covariances

    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """A table's (patterns, tests) results and its (strata, patterns) counts."""
        grid = self.frame.pivot_table("count", self.tests, "stratum", aggfunc="sum", fill_value=0)
        every = pd.MultiIndex.from_product([[0, 1]] * len(self.tests))
        return np.array(list(every)), grid.reindex(every, fill_value=0).to_numpy(int).T

    def rehearsal(self) -> Case:
        """A like model on other, few data, with which a process loads its code before it is timed."""
        if self.is_table:
            small = self if self.frame["stratum"].nunique() <= 4 else malaria()
            return replace(small, frame=small.frame.assign(count=small.frame["count"] + 1))
        return replace(self, frame=self.frame.head(100))


def _shared(n_strata: int, n_tests: int) -> np.ndarray:
    return np.tile(np.arange(n_tests), (n_strata, 1))


def _lengths(jags: Lengths, *, conjugate: bool = True) -> dict[str, Lengths]:
    gibbs = {"gibbs": Lengths(4, 1000, 10_000)} if conjugate else {}
    return {"nuts": _DEFAULT_NUTS, **gibbs, "jags": jags, "pymc": _DEFAULT_NUTS}


def _published(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).resolve().parent.parent / "datasets" / f"{name}.csv")


def _results(rng: np.random.Generator, prevalence: np.ndarray, n_tests: int) -> pd.DataFrame:
    """Synthetic results of independent tests, for subjects with these chances of disease."""
    sensitivity, specificity = np.linspace(0.9, 0.7, n_tests), np.linspace(0.88, 0.98, n_tests)
    diseased = rng.random(len(prevalence)) < prevalence
    chance = np.where(diseased[:, None], sensitivity, 1 - specificity)
    positive = rng.random(chance.shape) < chance
    return pd.DataFrame(positive.astype(int), columns=[f"t{j + 1}" for j in range(n_tests)])


def stratified_subjects(n_subjects: int, n_strata: int) -> pd.DataFrame:
    """Synthetic subjects with three tests, in equal strata whose prevalences run from 5% to 60%."""
    stratum = np.arange(n_subjects) % n_strata
    prevalence = np.linspace(0.05, 0.6, n_strata)[stratum]
    return _results(np.random.default_rng(1), prevalence, 3).assign(stratum=stratum)


def strongyloides() -> Case:
    """Joseph, Gyorkos and Coupal (1995), with the priors of their Table 5."""
    index = _shared(1, 2)
    return Case(
        "Strongyloides: two tests, informative priors",
        _published("strongyloides").assign(stratum=0),
        ["stool", "serology"],
        Rates.flat(np.array([0])),
        Rates(index, np.array([4.44, 21.96]), np.array([13.31, 5.49])),
        Rates(index, np.array([71.25, 4.1]), np.array([3.75, 1.76])),
        _lengths(Lengths(4, 1000, 10_000)),
    )


def covariance() -> Case:
    return replace(
        strongyloides(),
        title="Strongyloides with a covariance in each class",
        covariance=True,
        lengths=_lengths(Lengths(4, 1000, 10_000), conjugate=False),
    )


def malaria() -> Case:
    """Model M5 of Gonçalves et al. (2012), with flat priors."""
    frame, tests = _published("malaria"), ["rdt", "microscopy", "pcr"]
    strata = ["afebrile_under_5", "febrile_under_5", "afebrile_5_plus", "febrile_5_plus"]
    return Case(
        "Malaria M5: three tests, four strata",
        frame.assign(stratum=frame["stratum"].map(strata.index)),
        tests,
        Rates.flat(np.array([0, 0, 1, 0]), upper=0.5),
        Rates.flat(np.arange(12).reshape(4, 3)),
        Rates.flat(np.array([[stratum, 4, 5] for stratum in range(4)])),
        _lengths(Lengths(4, 1000, 10_000)),
    )


def regression(n_subjects: int, peers: dict[str, Lengths]) -> Case:
    rng = np.random.default_rng(2)
    x1, x2 = rng.normal(size=(2, n_subjects))
    results = _results(rng, 1 / (1 + np.exp(1 - 0.8 * x1 + 0.5 * x2)), 3)
    accuracy = Rates.flat(_shared(1, 3))
    return Case(
        f"{n_subjects:,} synthetic subjects: three tests, two continuous covariates",
        results.assign(x1=x1, x2=x2),
        list(results),
        None,
        accuracy,
        accuracy,
        {"nuts": _DEFAULT_NUTS, **peers},
        covariates=["x1", "x2"],
    )


def subjects_5000() -> Case:
    return regression(5000, {"jags": Lengths(2, 125, 500), "pymc": _DEFAULT_NUTS})


def subjects_50000() -> Case:
    return regression(50_000, {"jags": Lengths(2, 20, 80), "pymc": Lengths(2, 150, 600)})


def strata() -> Case:
    accuracy = Rates.flat(_shared(200, 3))
    return Case(
        "200 synthetic strata of 50 subjects: three tests",
        stratified_subjects(10_000, 200).value_counts().reset_index(),
        ["t1", "t2", "t3"],
        Rates.flat(np.arange(200)),
        accuracy,
        accuracy,
        _lengths(Lengths(4, 250, 1000)),
    )


def many_tests() -> Case:
    rng = np.random.default_rng(3)
    results = _results(rng, np.full(1000, 0.3), 20)
    accuracy = Rates.flat(_shared(1, 20))
    return Case(
        "20 tests on 1,000 synthetic subjects, a fifth of the results missing",
        results.mask(rng.random(results.shape) < 0.2),
        list(results),
        Rates.flat(np.array([0])),
        accuracy,
        accuracy,
        _lengths(Lengths(2, 100, 400)) | {"jags_latent": Lengths(2, 250, 1000)},
    )


CASES: dict[str, Callable[[], Case]] = {
    make.__name__: make
    for make in (strongyloides, malaria, covariance, subjects_5000, subjects_50000, strata, many_tests)
}
