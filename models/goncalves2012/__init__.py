"""Gonçalves et al. (2012): three malaria tests in four strata, with accuracy that may differ between them.

The tests (i = 1, 2, 3) are `rdt`, `microscopy` and `pcr`, independent given infection. The five models
differ in which of p_j, Se_ij and Sp_ij the strata (j = 1 to 4) share. A shared parameter's prior counts once.

`prior` is "flat" (Beta(1, 1)) or a column of Table 6: "skeptical", "optimistic" or "authors". Prevalence is
Uniform(0, 0.5) under all four. The paper uses Table 6 for M5 alone. Here M2 to M4 take it too; M1 cannot.

PLoS ONE 7(7):e40633, doi:10.1371/journal.pone.0040633.
"""

from __future__ import annotations

from collections.abc import Collection
from difflib import get_close_matches
from typing import TYPE_CHECKING

import lcm_pymc as lcm
from lcm_pymc import datasets

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["m1", "m2", "m3", "m4", "m5"]

_TESTS = ("rdt", "microscopy", "pcr")
_AFEBRILE = ("afebrile_under_5", "afebrile_5_plus")  # j = 1, 3
_FEBRILE = ("febrile_under_5", "febrile_5_plus")  # j = 2, 4
_ONE_PREVALENCE = ("afebrile_under_5", "febrile_under_5", "febrile_5_plus")  # p1 = p2 = p4

_PREVALENCE = lcm.Uniform(0, 0.5)

# Table 6: each prior's (α, β), under each of these sets.
_PRIOR_SETS = ("flat", "skeptical", "optimistic", "authors")
_TABLE_6 = {
    "Se rdt": [(1, 1), (61.2, 14.5), (43.2, 1.4), (22.4, 1.6)],
    "Sp rdt": [(1, 1), (10.2, 4.4), (45.6, 1.5), (25.4, 2.1)],
    "Se microscopy, afebrile": [(1, 1), (18.8, 23.4), (48.2, 10.0), (7.6, 3.4)],
    "Se microscopy, febrile": [(1, 1), (7.2, 4.1), (42.1, 1.8), (8.8, 2.2)],
    "Sp microscopy": [(1, 1), (60.5, 7.6), (64.6, 1.1), (27.6, 1.2)],
    "Se pcr": [(1, 1), (33.2, 5.4), (34.1, 1.3), (30.6, 1.2)],
    "Sp pcr": [(1, 1), (44.3, 6.9), (67.6, 1.7), (26.6, 1.3)],
}


def m1(prior: str = "flat") -> pm.Model:
    """M1, 10 parameters: a prevalence for each stratum, and every accuracy shared (Hui-Walter).

    Only the flat priors fit. Table 6 gives microscopy's sensitivity one prior with fever and another
    without, and M1 has a single parameter for both, so the other sets raise `ModelError`.
    """
    if _column(prior):
        raise lcm.ModelError(
            f"M1 has one sensitivity of microscopy for all strata, but the {prior} priors give it one prior "
            "with fever and another without. Use prior='flat', or one of m2 to m5."
        )
    flat = lcm.Beta(1, 1)
    return lcm.latent_class_model(
        datasets.load("malaria"), prevalence=lcm.PerStratum(_PREVALENCE), sensitivity=flat, specificity=flat
    )


def m2(prior: str = "flat") -> pm.Model:
    """M2, 28 parameters: nothing is shared."""
    return _model(prior)


def m3(prior: str = "flat") -> pm.Model:
    """M3, 22 parameters: the strata share the specificities of microscopy and of PCR."""
    return _model(prior, shared_specificity=["microscopy", "pcr"])


def m4(prior: str = "flat") -> pm.Model:
    """M4, 26 parameters: all strata but the afebrile aged five and over share one prevalence."""
    return _model(prior, tie_prevalence=True)


def m5(prior: str = "flat") -> pm.Model:
    """M5, 20 parameters: the constraints of both M3 and M4. This is the model that the paper chooses."""
    return _model(prior, shared_specificity=["microscopy", "pcr"], tie_prevalence=True)


def _model(prior: str, shared_specificity: Collection[str] = (), tie_prevalence: bool = False) -> pm.Model:
    column = _column(prior)
    beta = {row: lcm.Beta(*priors[column]) for row, priors in _TABLE_6.items()}
    return lcm.latent_class_model(
        datasets.load("malaria"),
        prevalence=lcm.PerStratum(_PREVALENCE, tie=[_ONE_PREVALENCE] if tie_prevalence else []),
        sensitivity={
            "rdt": lcm.PerStratum(beta["Se rdt"]),
            "microscopy": lcm.PerStratum(
                dict.fromkeys(_AFEBRILE, beta["Se microscopy, afebrile"])
                | dict.fromkeys(_FEBRILE, beta["Se microscopy, febrile"])
            ),
            "pcr": lcm.PerStratum(beta["Se pcr"]),
        },
        specificity={
            test: beta[f"Sp {test}"] if test in shared_specificity else lcm.PerStratum(beta[f"Sp {test}"])
            for test in _TESTS
        },
    )


def _column(prior: str) -> int:
    if prior not in _PRIOR_SETS:
        nearest = "".join(f" Did you mean {x!r}?" for x in get_close_matches(str(prior), _PRIOR_SETS, 1))
        raise lcm.ModelError(
            f"Unknown prior {prior!r}.{nearest} The choices are {', '.join(map(repr, _PRIOR_SETS))}."
        )
    return _PRIOR_SETS.index(prior)
