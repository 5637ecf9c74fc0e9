"""Compare fits of the same data."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from lcm_pymc._base.errors import ModelError
from lcm_pymc._checks.comparison import ranked, require_comparable
from lcm_pymc._fitting.fit import Fit
from lcm_pymc._fitting.mle import MaximumLikelihood, maximised_problem
from lcm_pymc._posterior.criteria import SUBJECT


def compare(
    fits: Mapping[str, Fit] | Mapping[str, MaximumLikelihood], *, leave_out: str = SUBJECT
) -> pd.DataFrame:
    """Rank fits of the same data by `elpd_loo`, or results of `mle` by `bic`: best first, with all criteria.

    `elpd_diff` is the distance from the best, and `elpd_diff_se` its standard error over subjects: a
    difference under about two of those is no evidence. `warnings` lists each fit's warning codes.
    `leave_out` is as in `Fit.criteria`.

    >>> compare({"independent": fit_a, "dependent": fit_b})
    >>> compare({f"{k} classes": mle(latent_class_model(data, classes=k)) for k in (2, 3, 4)})
    """
    given = dict(fits) if isinstance(fits, Mapping) else {}
    sampled = {name: x for name, x in given.items() if isinstance(x, Fit)}
    maxima = {name: x for name, x in given.items() if isinstance(x, MaximumLikelihood)}
    if not given or len(given) not in (len(sampled), len(maxima)):
        raise ModelError(
            "compare takes a dict of fits by name, such as {'M1': fit_1, 'M2': fit_2}, all from fit or all "
            "from mle."
        )
    if maxima and leave_out != SUBJECT:
        raise ModelError("leave_out is for Bayesian fits. Results of mle are ranked by BIC.")
    return ranked(sampled, leave_out) if sampled else _by_bic(maxima)


def _by_bic(maxima: Mapping[str, MaximumLikelihood]) -> pd.DataFrame:
    require_comparable({name: maximised_problem(x) for name, x in maxima.items()})
    table = pd.DataFrame([x.criteria() for x in maxima.values()], pd.Index(list(maxima), name="model"))
    return (
        table.astype({"n_parameters": int})
        .assign(
            bic_diff=table["bic"] - table["bic"].min(),
            warnings=[", ".join(str(finding.code) for finding in x.warnings) for x in maxima.values()],
        )
        .sort_values("bic", kind="stable")
    )
