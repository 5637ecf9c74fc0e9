"""Judge the predictive checks."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from lcm_pymc._checks.check import Check, listing
from lcm_pymc._checks.identifiability import Identifiability
from lcm_pymc._checks.predictive import Predictive
from lcm_pymc._checks.remedies import remedy
from lcm_pymc._model.problem import Problem

#: Posterior predictive p-values are conservative. A bootstrap's are not, and several are looked at.
_LEVELS = {False: 0.05, True: 0.01}


class Symptoms:
    """Which of the predictive checks fail, after Bonferroni's correction within each table."""

    def __init__(self, predictive: Predictive) -> None:
        pairs, strata, groups = predictive.pairs, predictive.strata, predictive.groups
        level = _LEVELS[predictive.estimated]
        ranked = pairs.iloc[np.argsort(-pairs["z"].abs().to_numpy(), kind="stable")]
        #: Every pair, worst first.
        self.pairs = list(zip(ranked["first"], ranked["second"]))
        self.overall = predictive.bayes_p < level
        self.pair = bool((ranked["z"].abs() > -ndtri(level / 2 / max(len(pairs), 1))).any())
        self.strata, self.groups = [], []
        if len(strata) > 1:
            worst = strata.sort_values(["p", "pearson"], ascending=[True, False])
            self.strata = list(worst["stratum"][worst["p"] < level / len(strata)])
            self.strata = self.strata or list(worst["stratum"][: int(self.overall)])
        if len(groups):
            self.groups = list(groups["by"][groups["p"] < level / len(groups)])
        # With many strata, some p-value is zero to within the number of draws by chance alone.
        self.any = self.overall or self.pair or bool(self.groups) or bool(self.strata and len(strata) <= 10)


def misfit(
    problem: Problem,
    predictive: Predictive,
    identified: Identifiability,
    cause: str | None,
    *,
    extended: bool = False,
) -> list[Check]:
    """The overall verdict, with the table of patterns, and then the tables by pair, stratum and covariate.

    `cause` is a fault in the data that another check has found, and that no change of model would mend.
    """
    found, p = Symptoms(predictive), predictive.bayes_p
    p_value = (
        f"{'bootstrap' if predictive.estimated else 'Bayesian'} p-value "
        f"{f'{p:.2f}' if p >= 0.01 else 'below 0.01'}"
    )
    tested = min(identified.degrees_of_freedom, predictive.degrees_of_freedom) > identified.rank
    if found.any:
        if not found.overall:
            odd = "a pair of tests" if found.pair else "a group of subjects" if found.groups else "a stratum"
            p_value += f" overall, but {odd} stands out"
        code = "misfit"
        message = f"The model does not reproduce the data ({p_value}), so its estimates may be biased."
        if found.groups:
            message += f" It fails within groups of {listing(found.groups, 3)}."
        if found.strata:
            message += f" The fit is worst in {listing([repr(s) for s in found.strata], 3)}."
        message += f" {cause or remedy(problem, found.pairs, refit=not extended)}"
    elif not tested:
        code = "saturated"
        if identified.rank >= identified.degrees_of_freedom:
            message = (
                f"The model is saturated: it uses all {identified.degrees_of_freedom} degrees of freedom"
            )
        else:
            message = (
                f"The model uses all {predictive.degrees_of_freedom} degrees of freedom of the tables that "
                "can be formed from these data"
            )
        message += (
            ", so its fit cannot be tested. Its assumptions, such as independence between tests, must be "
            "argued on other grounds."
        )
    else:
        code, message = None, f"Replicated data resemble the observed data ({p_value})"
        if len(predictive.groups):
            message += f", also within groups of {listing(list(predictive.groups['by']))}"
        elif problem.plan.columns:
            message += (
                ", summed over the covariates. The table is too large to test the fit within their groups"
            )
        message += "."

    tables = {
        "pairs": (
            "Correlations and log odds ratios of each pair, pooled over strata, against their replicates."
        ),
        "strata": "Pearson's discrepancy in each stratum, against its replicates.",
    }
    if problem.plan.columns:
        tables["groups"] = "Pearson's discrepancy within groups of each covariate, against its replicates."
    return [
        Check("fit", code, message, predictive.patterns, assessed=tested or found.any),
        *(
            Check(name, None, f"{words} The verdict is that of the check of fit.", getattr(predictive, name))
            for name, words in tables.items()
        ),
    ]
