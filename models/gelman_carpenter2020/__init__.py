"""Gelman and Carpenter (2020): a serosurvey whose test is known only from validation studies.

Of 3,330 people, 50 were positive. If the specificity γ is 98.5%, all of them could be false positives, so
the prevalence π rests on how well γ and the sensitivity δ are known.

Journal of the Royal Statistical Society, Series C 69:1269-1283.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import lcm_pymc as lcm
from lcm_pymc import datasets

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["first_report", "second_report"]


def first_report() -> pm.Model:
    """One panel of each status and flat priors. The survey shares the panels' accuracy."""
    return lcm.latent_class_model(
        datasets.load("santa_clara_first"), panels=["known_negative", "known_positive"]
    )


def second_report(sd: float = 0.3) -> pm.Model:
    """Each validation study has its own accuracy, and the survey is one more study.

    The logits are Normal(μ, σ), with μ ~ Normal(4, 2) and σ ~ HalfNormal(`sd`).
    """
    data = datasets.load("santa_clara_second")
    varying = lcm.Hierarchical(mean=lcm.Normal(4, 2), sd=lcm.HalfNormal(sd))
    panels = [name for name in data.strata if name != "survey"]
    return lcm.latent_class_model(data, sensitivity=varying, specificity=varying, panels=panels)
