"""Joseph, Gyorkos and Coupal (1995): one or two tests in one population, with informative priors.

Stool examination and serology for Strongyloides in 162 refugees. The data have fewer degrees of freedom than
the models have parameters, so the experts' priors carry part of every estimate. Nothing constrains the
tests to beat chance. In the paper's symbols, prevalence is π, sensitivity S and specificity C.

American Journal of Epidemiology 141:263-272.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import lcm_pymc as lcm
from lcm_pymc import datasets

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["serology_only", "stool_only", "two_tests", "two_tests_dependent"]

# Table 5, as printed. The recipe puts the mean at the centre of the experts' range, and the sd at a quarter
# of its width. For serology's specificity that gives Beta(4.93, 2.37), but Table 6 follows the printed prior.
_PREVALENCE = lcm.Beta(1, 1)
_SENSITIVITY = {
    "stool": lcm.Beta(4.44, 13.31),  # 5-45%
    "serology": lcm.Beta(21.96, 5.49),  # 65-95%
}
_SPECIFICITY = {
    "stool": lcm.Beta(71.25, 3.75),  # 90-100%
    "serology": lcm.Beta(4.1, 1.76),  # 35-100%
}


def stool_only() -> pm.Model:
    """Stool examination alone: three parameters and one degree of freedom (Table 6)."""
    return _model(["stool"])


def serology_only() -> pm.Model:
    """Serology alone: three parameters and one degree of freedom (Table 6)."""
    return _model(["serology"])


def two_tests() -> pm.Model:
    """Both tests, independent given infection: five parameters and three degrees of freedom (Table 6)."""
    return _model(["stool", "serology"])


def two_tests_dependent() -> pm.Model:
    """Both tests, with a positive covariance among the infected and another among the uninfected.

    This model is not in the paper. It keeps Table 5's priors, and each covariance is uniform up to its bound.
    """
    return _model(["stool", "serology"], [lcm.Covariance("stool", "serology")])


def _model(tests: list[str], dependence: Sequence[lcm.Covariance] = ()) -> pm.Model:
    return lcm.latent_class_model(
        datasets.load("strongyloides").select(tests),
        prevalence=_PREVALENCE,
        sensitivity={test: _SENSITIVITY[test] for test in tests},
        specificity={test: _SPECIFICITY[test] for test in tests},
        dependence=dependence,
    )
