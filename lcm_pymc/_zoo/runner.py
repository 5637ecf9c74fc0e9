"""Fit one entry's models, and give the results in the shape of the published tables."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

import lcm_pymc as lcm
from lcm_pymc._zoo.entries import published

if TYPE_CHECKING:
    import pymc as pm


@dataclass
class Runner:
    """Fits with one seed, and keeps what the reader should be told."""

    paper: str
    seed: int
    progressbar: bool
    notes: list[str] = field(default_factory=list)

    def fit(self, model: pm.Model, draws: int = 5000, *, about: str = "", **options: Any) -> lcm.Fit:
        fit = lcm.fit(model, draws=draws, random_seed=self.seed, progressbar=self.progressbar, **options)
        self.note(fit.warnings, about)
        return fit

    def note(self, findings: Iterable[lcm.Check], about: str = "") -> None:
        self.notes += [f"{about}. " * bool(about) + f"Warning ({x.code}): {x.message}" for x in findings]

    def published(self, name: str) -> pd.DataFrame:
        return published(self.paper, name)

    def study(self, scenarios: dict[str, lcm.Scenario], replicates: int) -> lcm.Study:
        """A maximum-likelihood study, on one core: at this size, starting workers would gain little."""
        study = lcm.study(
            scenarios,
            replicates=replicates,
            method="mle",
            random_seed=self.seed,
            workers=1,
            progressbar=self.progressbar,
        )
        self.notes += [f"Ours rests on {replicates} synthetic data sets a scenario.", *study.warnings]
        return study

    @staticmethod
    def ours(summary: pd.DataFrame, column: str, **labels: Any) -> pd.DataFrame:
        """A summary with `column` as our value, and its other parts named to match."""
        names = {column: "ours", "sd": "ours_sd", "lower": "ours_lower", "upper": "ours_upper"}
        return summary.rename(columns=names).assign(**labels)

    @staticmethod
    def numbers(values: Any, **labels: Any) -> pd.DataFrame:
        """Named numbers, such as a fit's criteria, as rows of ours."""
        values = dict(values)
        return pd.DataFrame({"parameter": list(values), "ours": list(map(float, values.values())), **labels})
