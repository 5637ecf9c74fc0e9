"""Synthetic subjects and their likelihood, in NumPy alone, so that they share no code with lcm-pymc."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

TESTS = "abcdef"
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


@dataclass(frozen=True)
class Population:
    """The rates of a group of subjects. Each may hold one value, or a row for each subject."""

    prevalence: float | np.ndarray
    #: (tests,) or (subjects, tests).
    sensitivity: np.ndarray
    specificity: np.ndarray
    #: Two dependent tests, and their covariance among the diseased and among the healthy.
    pair: tuple[int, int] = (0, 1)
    covariances: tuple[float, float] = (0.0, 0.0)
    #: The chance of verification, by true status and the first test's result (0 or 1 each).
    verification: np.ndarray | None = None
    #: The loading of every test on a subject's standard Normal effect, on the probit scale.
    loading: float = 0.0

    @property
    def tests(self) -> list[str]:
        return list(TESTS[: self.sensitivity.shape[-1]])

    def draw(self, rng: np.random.Generator, n: int) -> pd.DataFrame:
        diseased = rng.random(n) < self.prevalence
        chance = np.where(diseased[:, None], self.sensitivity, 1 - self.specificity)
        if self.loading:
            chance = self._given_effect(chance, rng.standard_normal((n, 1)))
        results = rng.random(chance.shape) < chance
        first, second = self.pair
        covariance = np.where(diseased, *self.covariances)
        shift = covariance / np.where(results[:, first], chance[:, first], chance[:, first] - 1)
        results[:, second] = rng.random(n) < chance[:, second] + shift
        frame = pd.DataFrame(results.astype(float), columns=self.tests)
        if self.verification is not None:
            verified = rng.random(n) < self.verification[diseased.astype(int), results[:, 0].astype(int)]
            frame["truth"] = np.where(verified, diseased, np.nan)
        return frame

    def _given_effect(self, chance: np.ndarray, effect: np.ndarray) -> np.ndarray:
        return ndtr(ndtri(chance) * np.hypot(1, self.loading) + self.loading * effect)

    def log_likelihood(self, results: np.ndarray, truth: np.ndarray | None) -> float:
        """Of (subjects, tests) results and a gold standard, each NaN where missing."""
        total = np.zeros(len(results))
        signs = np.nan_to_num(2 * results[:, list(self.pair)] - 1).prod(axis=1)
        for status, weight, chance, covariance in (
            (1, self.prevalence, self.sensitivity, self.covariances[0]),
            (0, 1 - self.prevalence, 1 - self.specificity, self.covariances[1]),
        ):
            given = self._given_effect(chance, _NODES[:, None, None]) if self.loading else chance
            factors = np.where(np.isnan(results), 1, np.where(results == 1, given, 1 - given))
            joint = factors[..., list(self.pair)].prod(axis=-1) + signs * covariance
            joint *= weight * np.delete(factors, self.pair, axis=-1).prod(axis=-1)
            joint = _WEIGHTS @ joint / _WEIGHTS.sum() if self.loading else joint
            if self.verification is not None and truth is not None:
                verified = self.verification[status, results[:, 0].astype(int)]
                joint *= np.where(np.isnan(truth), 1 - verified, verified * (truth == status))
            total += joint
        return float(np.log(total).sum())


def greatest_covariance(first: float, second: float) -> float:
    """Of two tests with these accuracies in one class."""
    return min(first, second) - first * second
