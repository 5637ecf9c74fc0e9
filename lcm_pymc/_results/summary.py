"""Tables of posterior summaries."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcm_pymc._errors import DataError, ModelError, unknown
from lcm_pymc._model.cells import Cells
from lcm_pymc._model.plan import Label, label_frame
from lcm_pymc._model.problem import Problem
from lcm_pymc._model.quantities import Quantities
from lcm_pymc._results.posterior import Posterior
from lcm_pymc._spec import validate


def intervals(draws: np.ndarray, interval: str, prob: float) -> np.ndarray:
    """The lower and upper ends of each column of (draws, quantities)."""
    validate.position("interval", interval, ["eti", "hdi"])
    validate.probability("prob", prob, strict=True)
    with np.errstate(invalid="ignore"):
        if interval == "eti":
            return np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        from lcm_pymc._arviz import hdi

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


def values_at(problem: Problem, theta: np.ndarray, at: Any) -> tuple[list[Label], np.ndarray]:
    """Every reported value, with those that depend on covariates given at each row of `at`."""
    plan, table = problem.plan, problem.plan.table
    if not plan.columns:
        raise ModelError("at= gives covariate values, but this model has no covariates.")
    frame = _covariate_rows(problem, at)
    found: dict[Label, np.ndarray] = {}
    for row in range(len(frame)):
        strata = np.arange(table.n_strata)
        for name, levels in table.stratum_columns.items():
            if name in frame:
                validate.position(name, str(frame[name].iloc[row]), list(dict.fromkeys(levels)))
                strata = strata[np.array(levels)[strata] == str(frame[name].iloc[row])]
        if not len(strata):
            raise DataError(f"Row {row} of at= names a combination that is not one of the strata.")
        covariates = frame[plan.columns].iloc[[row] * len(strata)]
        where = ", ".join(f"{name}={_shown(value)}" for name, value in covariates.iloc[0].items())
        quantities = Quantities(Cells(plan, strata, covariates), np.ones(len(strata)))
        values = quantities(theta)
        varies = [flag for variable in quantities.variables for flag in variable.varies]
        for i, label in enumerate(quantities.labels):
            if varies[i]:
                if (
                    label.parameter in ("prevalence", "sensitivity", "specificity", "verification")
                    and ((values[..., i] < 0) | (values[..., i] > 1)).any()
                ):
                    raise ModelError(f"The model puts {label} outside 0 to 1 at {where}.")
                label = label._replace(term=f"{label.term}: {where}" if label.term else where)
            found.setdefault(label, values[..., i])
    order = [variable.name for variable in problem.quantities.variables]
    labels = sorted(found, key=lambda label: order.index(label.parameter))
    return labels, np.stack([found[label] for label in labels], axis=-1)


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def _covariate_rows(problem: Problem, at: Any) -> pd.DataFrame:
    table = problem.plan.table
    try:
        single = isinstance(at, Mapping | pd.Series) and all(
            np.ndim(value) == 0 for value in dict(at).values()
        )
        frame = pd.DataFrame([dict(at)] if single else at).copy()
    except (ValueError, TypeError) as error:
        raise DataError(
            f"at= must be a DataFrame, or a dict of covariate values of equal length: {error}"
        ) from None
    if frame.empty:
        raise DataError("at= has no rows.")
    for name in frame:
        if name not in table.covariates and name not in table.stratum_columns:
            raise DataError(
                f"In at=: {unknown('covariate', name, [*table.covariates, *table.stratum_columns])}"
            )
    for name in problem.plan.columns:
        if name not in frame or frame[name].isna().any():
            raise DataError(f"at= needs a value of the covariate {name!r} in every row.")
        dtype = table.covariates[name].dtype
        if isinstance(dtype, pd.CategoricalDtype):
            levels = frame[name].astype(str)
            if len(strange := levels[~levels.isin(dtype.categories)]):
                raise DataError(f"In at=: {unknown(f'level of {name}', strange.iloc[0], dtype.categories)}")
            frame[name] = pd.Categorical(levels, dtype=dtype)
        else:
            try:
                frame[name] = frame[name].astype(float)
            except (ValueError, TypeError):
                raise DataError(f"In at=: the covariate {name!r} must be a number.") from None
    return frame


def find(labels: list[Label], parameter: str, test: str | None, stratum: Any, term: str | None) -> int:
    """The one label that fits. A value shared by all strata answers for any of them."""
    validate.position("parameter", parameter, list(dict.fromkeys(label.parameter for label in labels)))
    matches = [label for label in labels if label.parameter == parameter]
    if stratum is not None:
        stratum = validate.stratum_label(stratum)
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
