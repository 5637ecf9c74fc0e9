"""Our side of Gonçalves et al. (2012)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

import lcm_pymc as lcm
from lcm_pymc import datasets
from lcm_pymc.models import goncalves2012 as paper

if TYPE_CHECKING:
    import pymc as pm


def _results(run: Any, model: pm.Model, interval: Literal["eti", "hdi"] = "eti") -> pd.DataFrame:
    fit = run.fit(model)
    return pd.concat([run.numbers(fit.criteria()), run.ours(fit.summary(interval), "mean")])


def m1(run: Any) -> pd.DataFrame:
    return run.numbers(run.fit(paper.m1()).criteria())


def m2(run: Any) -> pd.DataFrame:
    return run.numbers(run.fit(paper.m2()).criteria())


def m3(run: Any) -> pd.DataFrame:
    return _results(run, paper.m3())


def m4(run: Any) -> pd.DataFrame:
    return _results(run, paper.m4())


def m5(run: Any) -> pd.DataFrame:
    return _results(run, paper.m5())


def m5_skeptical(run: Any) -> pd.DataFrame:
    return _results(run, paper.m5("skeptical"), "hdi")


def m5_optimistic(run: Any) -> pd.DataFrame:
    return _results(run, paper.m5("optimistic"), "hdi")


def m5_authors(run: Any) -> pd.DataFrame:
    return _results(run, paper.m5("authors"), "hdi")


def table8(run: Any) -> pd.DataFrame:
    return run.ours(lcm.reference_accuracy(datasets.load("malaria"), "microscopy", tests="rdt"), "estimate")
