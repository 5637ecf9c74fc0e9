"""Maximum likelihood, with percentile bootstrap intervals."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lcm_pymc._checks.check import Check
from lcm_pymc._checks.maximum import maximum_warnings
from lcm_pymc._data.diagnostic_data import DiagnosticData
from lcm_pymc._model.build import unextended
from lcm_pymc._model.plan import label_frame
from lcm_pymc._model.portable import fingerprint, portable_spec
from lcm_pymc._model.problem import Problem
from lcm_pymc._results.display import Displayed, count_subjects
from lcm_pymc._results.subjects import predict
from lcm_pymc._results.summary import intervals, values_at
from lcm_pymc._sampling.optimise import Optimum, maximise
from lcm_pymc._sampling.run import resolve_seed
from lcm_pymc._spec import validate
from lcm_pymc._spec.structure import Specification
from lcm_pymc._studies.parallel import Key, Outcome, Runner

if TYPE_CHECKING:
    import pymc as pm


def mle(
    model: pm.Model,
    *,
    starts: int = 10,
    bootstrap: int = 0,
    random_seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> MaximumLikelihood:
    """Maximise a model's likelihood from several starts.

    Priors are ignored, but their bounds and all fixed values hold. `bootstrap` resamples subjects within
    strata that many times, for percentile intervals; `workers`, `client` and `checkpoint` are as in `study`.

    >>> mle(model, bootstrap=1000, random_seed=1).summary()
    """
    problem = unextended(model, "Maximum likelihood")
    runner = Runner(workers, client, checkpoint, progressbar)
    runner.require_seed(random_seed)
    seed = resolve_seed(random_seed)
    optimum = maximise(problem, validate.whole("starts", starts), np.random.default_rng(seed))
    outcomes = {}
    if validate.whole("bootstrap", bootstrap, 0):
        task = Bootstrap(portable_spec(problem), problem.data, optimum.theta, seed)
        outcomes = runner.run(
            task, [(i,) for i in range(bootstrap)], ["bootstrap", fingerprint(problem), starts, seed]
        )
    result = MaximumLikelihood(problem, optimum, list(outcomes.values()))
    for finding in result.warnings:
        finding._emit()
    return result


@dataclass(frozen=True)
class Bootstrap:
    """Refit to one resample of the subjects."""

    spec: Specification
    data: DiagnosticData
    estimate: np.ndarray
    seed: int

    def __call__(self, key: Key) -> Outcome:
        rng, table = np.random.default_rng([self.seed, 1, *key]), self.data._table
        problem = Problem(self.spec, self.data, resampled=table.resample(rng, table.stratum_sizes))
        optimum = maximise(problem, 3, rng, self.estimate)
        if not optimum.converged:
            raise RuntimeError("The search for the maximum did not converge.")
        return {"theta": optimum.theta.tolist(), "values": optimum.values.tolist()}


class MaximumLikelihood(Displayed):
    """Maximum-likelihood estimates. Made by `mle`."""

    def __init__(self, _problem: Problem, _optimum: Optimum, _outcomes: list[Outcome]) -> None:
        self._problem, self._optimum = _problem, _optimum
        self._resampled = [outcome for outcome in _outcomes if "error" not in outcome]
        self._errors = Counter(outcome["error"] for outcome in _outcomes if "error" in outcome)

    @property
    def data(self) -> DiagnosticData:
        """The data that were fitted."""
        return self._problem.data

    @property
    def log_likelihood(self) -> float:
        """The maximum, summed over subjects, with no multinomial coefficient."""
        return self._optimum.log_likelihood

    @property
    def n_parameters(self) -> int:
        """How many parameters were estimated."""
        return self._problem.plan.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of subjects as the sample size."""
        return float(self.n_parameters * np.log(self.data.n_subjects) - 2 * self.log_likelihood)

    @property
    def n_failed(self) -> int:
        """How many bootstrap replicates failed, and so are not in the intervals."""
        return self._errors.total()

    def criteria(self) -> pd.Series:
        """`n_parameters`, `log_likelihood`, `aic` and `bic` together."""
        names = ("n_parameters", "log_likelihood", "aic", "bic")
        return pd.Series({name: getattr(self, name) for name in names}, name="criteria")

    def summary(self, prob: float = 0.95, at: Any = None) -> pd.DataFrame:
        """Each `estimate`; `se`, `lower` and `upper` come from the bootstrap, and are missing without one.

        `at` gives covariate values, as in `Fit.summary`.
        """
        validate.probability("prob", prob, strict=True)
        labels = self._problem.quantities.labels
        values = np.array([self._optimum.values, *(outcome["values"] for outcome in self._resampled)])
        if at is not None:
            theta = np.array([self._optimum.theta, *(outcome["theta"] for outcome in self._resampled)])
            labels, values = values_at(self._problem, theta, at)
        table = label_frame(labels).assign(estimate=values[0], se=np.nan, lower=np.nan, upper=np.nan)
        if len(values) > 2:
            with np.errstate(invalid="ignore", over="ignore"):
                table["se"] = (values[1:] - values[0]).std(axis=0, ddof=1)
            table["lower"], table["upper"] = intervals(values[1:], "eti", prob)
        return table

    def predict(self, data: Any = None) -> pd.Series:
        """Each subject's probability of disease at the estimates, as in `Fit.predict`."""
        return predict(self._problem, lambda cost: self._optimum.theta[None], data)

    @cached_property
    def warnings(self) -> list[Check]:
        """Reasons to doubt the estimates, each with a stable `code` and a `message`."""
        found = maximum_warnings(self._problem, self._optimum)
        if self._errors:
            message = (
                f"{self.n_failed} of {self.n_failed + len(self._resampled)} bootstrap replicates failed, and "
                f"are left out of the intervals. The commonest cause: {self._errors.most_common(1)[0][0]}"
            )
            table = pd.DataFrame(self._errors.items(), columns=["error", "count"])
            found.append(Check("bootstrap", "failed_replicates", message, table))
        return found

    def _view(self) -> tuple[str, list[str], pd.DataFrame]:
        title = (
            f"Maximum likelihood for {count_subjects(self.data)}: log-likelihood {self.log_likelihood:.3f}"
        )
        return title, [finding._sentence for finding in self.warnings], self.summary()
