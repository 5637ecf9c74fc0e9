"""Dendukuri, Schiller, Joseph and Pai (2012): a meta-analysis in which every reference is imperfect.

The index test's accuracy lies on a summary ROC curve, with mean accuracy Λ, mean threshold Θ and shape β.
Studies with the same kind of reference share that reference's sensitivity and specificity.

Biometrics 68:1285-1293.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import lcm_pymc as lcm
from lcm_pymc import datasets

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["pleuritis"]


def pleuritis() -> pm.Model:
    """Eleven studies of tuberculous pleuritis, with the priors of the R package HSROC's tutorial."""
    curve = lcm.HSROC(
        accuracy=lcm.Uniform(-3, 3),
        threshold=lcm.Uniform(-1.5, 1.5),
        shape=lcm.Uniform(-0.75, 0.75),
        accuracy_sd=lcm.Uniform(0, 2),
        threshold_sd=lcm.Uniform(0, 2),
    )
    sensitivities = {
        "culture": lcm.Beta(9.2, 13.8),
        "culture_clinical": lcm.Beta(6.678, 8.162),
        "culture_biopsy": lcm.Beta(50.4, 12.6),
    }
    return lcm.latent_class_model(
        datasets.load("pleuritis"),
        accuracy={"pcr": curve},
        sensitivity={"reference": lcm.PerStratum(sensitivities, by="standard")},
        specificity={"reference": lcm.PerStratum(lcm.Beta(71.25, 3.75), by="standard")},
    )
