"""Refit a model under other assumptions, and put the results in one table."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from itertools import product
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from lcm_pymc._base import validate
from lcm_pymc._base.errors import LatentClassWarning, ModelError
from lcm_pymc._base.seeds import resolve_seed
from lcm_pymc._fitting.fit import Fit
from lcm_pymc._fitting.mle import mle
from lcm_pymc._fitting.run import fit
from lcm_pymc._model.build import unextended
from lcm_pymc._model.problem import Problem
from lcm_pymc._spec.structure import ACCURACIES, COVARIANCES, Covariance, Specification

if TYPE_CHECKING:
    import pymc as pm


def overridden(problem: Problem, changes: Mapping[str, Any]) -> Specification:
    """A specification with some arguments replaced. A dict of accuracies changes only the tests it names."""
    spec, merged = problem.spec, dict(changes)
    for name in changes:
        validate.position("argument", name, [field.name for field in fields(spec)])
    for status, name in enumerate(ACCURACIES):
        if isinstance(changes.get(name), Mapping):
            merged[name] = {
                test: spec.rate_of(status, test) for test in problem.plan.accuracies(status)
            } | dict(changes[name])
    for name in ("measurements", "accuracy"):
        if isinstance(changes.get(name), Mapping):
            merged[name] = {**(getattr(spec, name) or {}), **changes[name]}
    return replace(spec, **merged)


def _quietly(method: Any, problem: Problem, options: dict[str, Any]) -> Any:
    """Fit without raising warnings, which the table lists by code."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LatentClassWarning)
        return method(problem, **options)


def _stacked(results: Iterable[tuple[dict[str, Any], Any]]) -> pd.DataFrame:
    tables = []
    for keys, result in results:
        table = result.summary().assign(
            **keys, warnings=", ".join(finding.code for finding in result.warnings)
        )
        tables.append(table[[*keys, *table.columns.drop(list(keys))]])
    stacked = pd.concat(tables, ignore_index=True)
    stacked.attrs["synthetic"] = result.data.synthetic
    if codes := sorted({code for listed in stacked["warnings"] for code in listed.split(", ") if code}):
        message = f"Some of these fits carry warnings ({', '.join(codes)}); the column 'warnings' says which."
        warnings.warn(message, LatentClassWarning, stacklevel=3)
    return stacked


def refit(model: pm.Model, alternatives: Mapping[str, Any], **options: Any) -> dict[str, Fit]:
    """Fit each alternative: a dict of changes to `model`, or a whole model."""
    problem = unextended(model, "Refitting")
    problems = {
        name: Problem(overridden(problem, given), problem.data) if isinstance(given, Mapping) else given
        for name, given in alternatives.items()
    }
    return {name: _quietly(fit, alternative, options) for name, alternative in problems.items()}


def compare_priors(model: pm.Model, alternatives: Mapping[str, Any], **options: Any) -> pd.DataFrame:
    """Fit a model as it is and under named alternative priors, and stack the summaries.

    Each alternative is a whole model, or a dict of the `latent_class_model` arguments to replace. The column
    `prior` holds its name, or "original". `options` go to `fit`.

    >>> compare_priors(model, {"flat": {"sensitivity": Beta(1, 1), "specificity": Beta(1, 1)}})
    """
    if not isinstance(alternatives, Mapping) or not alternatives or "original" in alternatives:
        raise ModelError(
            "Give the alternatives as a dict by name. The name 'original' is that of the model itself."
        )
    fits = refit(model, {"original": {}, **alternatives}, **_seeded(options))
    return _stacked(({"prior": name}, result) for name, result in fits.items())


def _seeded(options: dict[str, Any]) -> dict[str, Any]:
    return {"progressbar": False, **options, "random_seed": resolve_seed(options.get("random_seed"))}


def _declared(problem: Problem, tests: set[str], status: int) -> float:
    """The value at which a model holds a covariance."""
    plan = problem.plan
    for pair in plan.pairs:
        if pair.status == status and {plan.table.tests[pair.a], plan.table.tests[pair.b]} == tests:
            if pair.kind != "fixed":
                name = COVARIANCES[status]
                raise ModelError(
                    f"The model estimates {name}, but a sweep fixes both covariances. Give {name}= too."
                )
            return plan.entries[plan.direct[0, pair.slot]].value
    return 0.0


def covariance_sweep(
    model: pm.Model,
    a: str,
    b: str,
    *,
    covs: float | Iterable[float] | None = None,
    covc: float | Iterable[float] | None = None,
    method: Literal["nuts", "mle"] = "nuts",
    **options: Any,
) -> pd.DataFrame:
    """Refit with a pair's covariances fixed at each combination of `covs` and `covc`; stack the summaries.

    This is the sensitivity analysis of Tustin et al. (2012, doi:10.1515/2161-962X.1005), for when the
    covariances cannot be estimated. One left out keeps the model's fixed value, or 0. `options` go to
    `fit`, or to `mle`.

    >>> covariance_sweep(model, "elisa", "ifa", covs=[0, 0.05, 0.1], covc=[0, 0.05])
    """

    problem = unextended(model, "Refitting")
    fitter = (fit, mle)[validate.position("method", method, ["nuts", "mle"])]
    if "checkpoint" in options:
        raise ModelError("A sweep makes several fits, which cannot share one checkpoint.")
    others = [x for x in problem.spec.dependence if not (isinstance(x, Covariance) and {x.a, x.b} == {a, b})]
    given = [_declared(problem, {a, b}, status) if x is None else x for status, x in enumerate((covs, covc))]
    axes = [list(values) if isinstance(values, Iterable) else [values] for values in given]
    grid: list[dict[str, Any]] = [
        dict(zip(COVARIANCES, map(validate.number, COVARIANCES, point))) for point in product(*axes)
    ]
    if not grid:
        raise ModelError("covs and covc must each hold at least one value.")
    form: Any = "additive" if problem.plan.additive else "pairwise"
    # All are built first, so that an impossible value is refused before any is fitted.
    problems = [
        Problem(
            replace(problem.spec, dependence=[*others, Covariance(a, b, sign="any", form=form, **point)]),
            problem.data,
        )
        for point in grid
    ]
    options = _seeded(options)
    return _stacked((point, _quietly(fitter, fixed, options)) for point, fixed in zip(grid, problems))
