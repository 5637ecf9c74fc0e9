"""Compare fits of the same data."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from lcm_pymc._base.errors import ModelError
from lcm_pymc._checks.comparison import ranked
from lcm_pymc._fitting.fit import Fit


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same data by `elpd_loo`, best first, with all their criteria.

    `elpd_diff` is the distance from the best, and `elpd_diff_se` its standard error over subjects: a
    difference under about two of those is no evidence. `warnings` lists each fit's warning codes.

    >>> compare({"independent": fit_a, "dependent": fit_b})
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise ModelError("compare takes a dict of fits by name, such as {'M1': fit_1, 'M2': fit_2}.")
    return ranked(fits)
