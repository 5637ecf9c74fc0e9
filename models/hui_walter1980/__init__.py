"""Hui and Walter (1980): two tests in two populations.

The populations differ in prevalence, and each test is as accurate in one as in the other. That leaves six
parameters for six degrees of freedom, so no informative prior is needed, and the fit cannot be tested.

Biometrics 36:167-171.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import lcm_pymc as lcm
from lcm_pymc import datasets

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["two_populations"]


def two_populations() -> pm.Model:
    """The Mantoux and Tine tests for tuberculosis, with flat priors. The paper's estimates are `mle`'s."""
    flat = lcm.Beta(1, 1)
    return lcm.latent_class_model(
        datasets.load("hui_walter"), prevalence=lcm.PerStratum(flat), sensitivity=flat, specificity=flat
    )
