"""Agresti (2002): seven pathologists, and how many classes their agreement needs.

Within a class the pathologists judge independently. Two classes leave agreement unexplained; a third holds
the slides on which they are divided.

Categorical Data Analysis, 2nd edition.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import lcm_pymc as lcm
from lcm_pymc import datasets

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["pathologists"]


def pathologists(classes: int = 3) -> pm.Model:
    """Carcinoma or not, on 118 slides, with flat priors. The book's method is `mle`."""
    return lcm.latent_class_model(datasets.load("pathologists"), classes=classes)
