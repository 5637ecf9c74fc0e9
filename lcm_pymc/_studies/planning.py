"""The smallest study that gives an interval of a wanted width."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcm_pymc._checks.identifiability import identifiability
from lcm_pymc._errors import LatentClassWarning, ModelError
from lcm_pymc._model.build import unextended
from lcm_pymc._model.plan import LABEL_COLUMNS, Label
from lcm_pymc._model.problem import Problem
from lcm_pymc._results.display import Displayed
from lcm_pymc._results.summary import find
from lcm_pymc._sampling.run import resolve_seed
from lcm_pymc._spec import validate
from lcm_pymc._studies.parallel import Runner
from lcm_pymc._studies.replicate import Recipe
from lcm_pymc._studies.study import Scenario, study

#: The search stops when it has the answer within this ratio.
_PRECISION = 1.05


@dataclass(frozen=True, eq=False, repr=False)
class SampleSize(Displayed):
    """The answer of `sample_size`."""

    #: The number of subjects in all strata together; None if none was found to be enough.
    n: int | None
    message: str
    #: Each size that was tried, with its mean width and that mean's Monte Carlo error.
    table: pd.DataFrame

    def _view(self) -> tuple[str, list[str], pd.DataFrame]:
        return "Sample size, from synthetic data", [self.message], self.table


def sample_size(
    scenario: Scenario,
    parameter: str,
    *,
    width: float,
    test: str | None = None,
    stratum: Any = None,
    term: str | None = None,
    max_n: int = 100_000,
    replicates: int = 100,
    random_seed: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> SampleSize:
    """Find the smallest number of subjects for which a parameter's interval is `width` wide on average.

    Strata keep their shares of the total. In a model that is not identified the width has a floor, and no
    number may be enough. `settings` go to `study`; `checkpoint` is a folder, with a file for each size.

    >>> sample_size(Scenario(model, values), "sensitivity", test="elisa", width=0.1).n
    """
    validate.positive("width", width)
    validate.whole("replicates", replicates, 2)
    if scenario.n is not None or len(scenario.analyses or ()) > 1:
        raise ModelError(
            "sample_size chooses n itself and judges one analysis, so give the scenario no n and at most one."
        )
    if settings.get("method") == "mle" and not (settings.get("options") or {}).get("bootstrap"):
        raise ModelError("Maximum likelihood has intervals only with options={'bootstrap': ...}.")
    Runner(checkpoint=checkpoint).require_seed(random_seed)
    design, seed = unextended(scenario.model, "A study"), resolve_seed(random_seed)
    analysed = _analysed(scenario, design)
    labels = analysed.quantities.labels
    label = labels[find(labels, parameter, test, stratum, term)]
    identified = identifiability(analysed).identified
    tried: dict[int, dict[str, float]] = {}

    def mean_width(n: int) -> float:
        if checkpoint is not None:
            Path(checkpoint).mkdir(parents=True, exist_ok=True)
            settings["checkpoint"] = Path(checkpoint, f"n{n}.jsonl")
        tried[n] = _widths(replace(scenario, n=n), label, replicates=replicates, random_seed=seed, **settings)
        return tried[n]["width"]

    sizes = design.plan.table.stratum_sizes
    fewest = math.ceil(2 * sizes.sum() / sizes.min())
    low, high, floor = 0, min(max(100, fewest), validate.whole("max_n", max_n, fewest)), None
    while (reached := mean_width(high)) > width:
        floor = None if identified or not low else _floor(low, high, tried)
        if high == max_n or (floor is not None and floor > width):
            break
        # Widths shrink at best as 1/√n. Near a floor the steps stay small, since sampling slows there.
        low, high = (
            high,
            min(math.ceil(high * min(1.2 * (reached / width) ** 2, 16) if identified else 4 * high), max_n),
        )
    if reached <= width:
        while high > max(low * _PRECISION, low + 1, fewest):
            middle = _between(low, high, tried, width) if low else max(high // 4, fewest)
            low, high = (low, middle) if mean_width(middle) <= width else (middle, high)
        message = (
            f"{high:,} subjects give {label} an interval {tried[high]['width']:.3g} wide on average (Monte "
            f"Carlo error {tried[high]['width_se']:.1g}). About half of such studies get a wider one."
        )
    elif floor is not None and floor > width:
        message = (
            f"No number of subjects is enough. The model is not identified, and the interval of {label} is "
            f"{reached:.3g} wide with {high:,} subjects and levelling off above {floor:.3g}. Add a test or a "
            "population, or use firmer priors."
        )
    else:
        message = (
            f"Even {max_n:,} subjects (max_n) leave the interval of {label} {reached:.3g} wide on average."
        )
    table = pd.DataFrame([{"n": n, **row} for n, row in sorted(tried.items())])
    if table["failed"].any() or table["unconverged"].any():
        doubt = (
            f"{table['failed'].sum()} fits failed and {table['unconverged'].sum()} did not converge; see "
            "the table."
        )
        warnings.warn(doubt, LatentClassWarning, stacklevel=2)
        message += f" {doubt}"
    return SampleSize(high if reached <= width else None, message, table)


def _analysed(scenario: Scenario, design: Problem) -> Problem:
    """The analysis of one large synthetic data set, which shows what the design lets it determine."""
    recipe = Recipe.of(
        design, scenario.values, 100_000, scenario.follow_up, scenario.analyses or {"": scenario.model}
    )
    return recipe.problem(0, recipe.simulator.draw(np.random.default_rng(0))[0])


def _widths(scenario: Scenario, label: Label, **settings: Any) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LatentClassWarning)
        result = study(scenario, **settings)
    if result.estimates.empty:
        raise ModelError(f"Every fit of {scenario.n} subjects failed: {result.failures['error'].iloc[0]}")
    rows = result.estimates[
        (result.estimates[LABEL_COLUMNS].fillna("") == [part or "" for part in label]).all(axis=1)
    ]
    widths = rows["upper"] - rows["lower"]
    return {
        "width": widths.mean(),
        "width_se": widths.sem(),
        "unconverged": int((~rows["converged"]).sum()),
        "failed": len(result.failures),
    }


def _floor(low: int, high: int, tried: dict[int, dict[str, float]]) -> float | None:
    """A cautious limit of the width as n grows, or None while it is too early to tell.

    It supposes that what remains shrinks as slowly as 1/√n, and allows for two Monte Carlo errors.
    """
    if high < 1000:  # a prior can hold the width steady until the data outweigh it
        return None
    before, after = tried[low], tried[high]
    drop = max(before["width"] - after["width"], 0) + 2 * math.hypot(before["width_se"], after["width_se"])
    return after["width"] - 2 * after["width_se"] - 2 * drop / (math.sqrt(high / low) - 1)


def _between(low: int, high: int, tried: dict[int, dict[str, float]], width: float) -> int:
    """Interpolate on logarithmic scales, keeping clear of both ends so that the bracket shrinks."""
    above, below = tried[low]["width"], max(tried[high]["width"], 1e-12)
    share = min(max(math.log(above / width) / math.log(above / below), 0.2), 0.8)
    return min(max(round(low * (high / low) ** share), low + 1), high - 1)
