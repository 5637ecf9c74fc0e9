"""Dawid and Skene (1979): raters who each have a confusion matrix.

Each patient is in one of four classes. A rater gives grade l to a patient of class j with probability
π_jl, independently of all other ratings, that rater's own repeats included.

Applied Statistics 28:20-28.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import lcm_pymc as lcm
from lcm_pymc import datasets

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["anaesthetists"]

_GRADES = ["1", "2", "3", "4"]


def anaesthetists() -> pm.Model:
    """Five anaesthetists and 45 patients, with the default priors of the R package rater.

    Each row of a confusion matrix is worth 8 ratings, 60% of them right. The paper's method is `mle`.
    """
    data = datasets.load("anaesthetists")
    confusion = [[4.8 if given == true else 3.2 / 3 for given in _GRADES] for true in _GRADES]
    return lcm.latent_class_model(
        data,
        classes=_GRADES,
        prevalence=lcm.Dirichlet(3),
        measurements=dict.fromkeys(data.tests, lcm.Categorical(prior=confusion)),
    )
