"""Tables of posterior summaries."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lcm_pymc._base import validate
from lcm_pymc._base.arviz import hdi
from lcm_pymc._base.errors import ModelError
from lcm_pymc._model.plan import Label, label_frame
from lcm_pymc._posterior.posterior import Posterior


def intervals(draws: np.ndarray, interval: str, prob: float) -> np.ndarray:
    """The lower and upper ends of each column of (draws, quantities)."""
    validate.position("interval", interval, ["eti", "hdi"])
    validate.probability("prob", prob, strict=True)
    with np.errstate(invalid="ignore"):
        if interval == "eti":
            return np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)

        return np.transpose(
            [hdi(column, prob) if np.isfinite(column).all() else [np.nan] * 2 for column in draws.T]
        )


def describe(draws: np.ndarray, interval: str, prob: float) -> pd.DataFrame:
    """Mean, sd, median and interval of each column of (draws, quantities)."""
    lower, upper = intervals(draws, interval, prob)
    constant = (draws == draws[0]).all(axis=0)
    with np.errstate(invalid="ignore", over="ignore"):
        return pd.DataFrame(
            {
                "mean": np.where(constant, draws[0], draws.mean(axis=0)),
                "sd": np.where(constant, 0, draws.std(axis=0, ddof=min(1, len(draws) - 1))),
                "median": np.where(constant, draws[0], np.median(draws, axis=0)),
                "lower": np.where(constant, draws[0], lower),
                "upper": np.where(constant, draws[0], upper),
            }
        )


def summarise(
    posterior: Posterior, labels: list[Label], values: np.ndarray, interval: str, prob: float
) -> pd.DataFrame:
    """The tidy summary of (chain, draw, label) values."""
    described = describe(values.reshape(-1, len(labels)), interval, prob)
    diagnosed = [posterior.diagnose(values[..., i]) for i in range(len(labels))]
    diagnostics = pd.DataFrame(diagnosed, columns=["ess_bulk", "ess_tail", "r_hat"])
    return pd.concat([label_frame(labels), described, diagnostics], axis=1)


def find(
    labels: list[Label], parameter: str, test: str | None, stratum: Any, term: str | None, at: bool = False
) -> int:
    """The one label that fits. A value shared by all strata answers for any of them.

    With `at`, a term need not repeat the covariate values that follow it.
    """
    validate.position("parameter", parameter, list(dict.fromkeys(label.parameter for label in labels)))
    matches = [label for label in labels if label.parameter == parameter]
    if stratum is not None:
        stratum = validate.stratum_label(stratum)
    if at and (begun := [label for label in matches if (label.term or "").startswith(f"{term}: ")]):
        matches, term = begun, None
    for field, wanted in (("test", test), ("stratum", stratum), ("term", term)):
        choices = list(
            dict.fromkeys(value for label in matches if (value := getattr(label, field)) is not None)
        )
        if wanted is not None and (choices or field != "stratum"):
            validate.position(field, wanted, choices)
            matches = [label for label in matches if getattr(label, field) == wanted]
    if len(matches) > 1:
        raise ModelError(f"Say which, with test=, stratum= or term=: {', '.join(map(str, matches[:8]))}.")
    return labels.index(matches[0])
