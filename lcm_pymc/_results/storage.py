"""Save a fit as one NetCDF file, and open it again. docs/saving.md describes the format."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lcm_pymc._checks.check import Check
from lcm_pymc._errors import DataError, ModelError
from lcm_pymc._files import replacing
from lcm_pymc._model.portable import plain_spec, restore_spec
from lcm_pymc._model.problem import Problem
from lcm_pymc._results.export import SAMPLE_DIMS, groups
from lcm_pymc._results.fit import Fit
from lcm_pymc._results.posterior import Posterior
from lcm_pymc._results.stored_data import data_from, data_to
from lcm_pymc._sampling.settings import Chains, Settings

FORMAT = 1
_GROUP = "lcm_pymc"


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    posterior = fit._posterior
    problem = posterior.problem
    arrays, described = data_to(problem.data)
    record = {
        "specification": plain_spec(problem),
        "data": described,
        "settings": asdict(posterior.settings),
        "parameters": problem.plan.parameter_labels,
        "extended": posterior.extended,
        "added_variables": list(posterior.chains.extra),
        "n_added": posterior.chains.n_added,
        "checks": [[check.name, check.code, check.message] for check in fit.checks.values()],
        "versions": posterior.versions,
    }
    arrays["theta"] = ((*SAMPLE_DIMS, "parameter"), posterior.chains.theta)
    arrays["first_log_probability"] = ("fitted_row", _first_draw(posterior))
    datasets = groups(posterior) | {
        _GROUP: xr.Dataset(arrays, attrs={"format": FORMAT, "record": json.dumps(record)})
    }
    checksummed = {"zlib": True, "complevel": 1, "fletcher32": True}
    encoding = {
        f"/{group}": {
            name: checksummed for name, array in dataset.items() if array.size and array.dtype.kind in "bif"
        }
        for group, dataset in datasets.items()
    }
    with replacing(path) as draft:
        xr.DataTree.from_dict(datasets).to_netcdf(draft, engine="h5netcdf", encoding=encoding)


def load(path: str | os.PathLike[str], *, risk_functions: Sequence[Callable[..., Any]] = ()) -> Fit:
    """Open a fit written by `Fit.save`. No code in the file is run.

    A `RiskFunction` made of arithmetic and common elementwise functions is saved whole. Any other must be
    passed again in `risk_functions`, in the order declared, for whatever needs the likelihood.
    """
    name = Path(path).name
    if not Path(path).is_file():
        raise DataError(f"There is no file {os.fspath(path)!r}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            datasets = {group: node.to_dataset().load() for group, node in tree.children.items()}
    except Exception as error:  # HDF5 reports damage in many ways
        raise DataError(f"{name!r} is not a saved fit, or it is truncated or damaged ({error}).") from None
    if _GROUP not in datasets:
        raise DataError(f"{name!r} is a NetCDF file, but Fit.save did not write it.")
    version = datasets[_GROUP].attrs.get("format")
    if isinstance(version, int | np.integer) and version > FORMAT:
        raise DataError(
            f"{name!r} has format {version}, and this release reads up to {FORMAT}. Upgrade lcm-pymc."
        )
    try:
        fit = _restore(datasets, iter(risk_functions))
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise DataError(f"{name!r} is damaged: its record of the fit cannot be read ({error!r}).") from None
    if risk_functions and not np.allclose(
        _first_draw(fit._posterior), datasets[_GROUP]["first_log_probability"]
    ):
        raise ModelError("risk_functions are not the functions that were fitted: they give other rates.")
    return fit


def _first_draw(posterior: Posterior) -> np.ndarray:
    """Each row's log-probability at the first draw, by which a function passed again is recognised."""
    return posterior.problem.log_probability(posterior.theta[0])


def _restore(datasets: dict[str, xr.Dataset], functions: Any) -> Fit:
    own, draws = datasets[_GROUP], datasets["posterior"]
    record = json.loads(own.attrs["record"])
    problem = Problem(
        restore_spec(record["specification"], functions), data_from(own, record["data"]), check=False
    )
    if [list(label) for label in problem.plan.parameter_labels] != record["parameters"]:
        raise ValueError("the parameters are not those of the model")
    stats = {str(name): array.to_numpy() for name, array in datasets.get("sample_stats", {}).items()}
    extra = {name: draws[name] for name in record["added_variables"]}
    chains = Chains(own["theta"].to_numpy(), stats, extra, record["n_added"])
    quantities = problem.quantities
    values = np.empty((*chains.theta.shape[:2], len(quantities.labels)))
    for variable in quantities.variables:
        values[..., quantities.position[variable.labels[0]] + variable.grid] = draws[variable.name].to_numpy()
    settings = Settings(**record["settings"])
    fit = Fit(Posterior(problem, settings, chains, values, record["extended"], record["versions"]))
    if problem.plan.function_lost:
        fit.checks = {check[0]: Check(*check) for check in record["checks"]}
    return fit
