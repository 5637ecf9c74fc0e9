"""Plots of a fit. Each returns a Matplotlib figure, which shows in a notebook and is saved with `savefig`.

Where a plot takes `parameters`, that is one name or several: a whole family as in the summary's first
column (`"sensitivity"`), or one of its members (`"sensitivity[elisa]"`, `"prevalence[north]"`).
"""

from lcm_pymc.plots._biplot import biplot
from lcm_pymc.plots._chains import rank, trace
from lcm_pymc.plots._forest import forest
from lcm_pymc.plots._graded import densities, roc
from lcm_pymc.plots._meta import paired_forest, summary_roc
from lcm_pymc.plots._predictive_values import predictive_values
from lcm_pymc.plots._priors import prior_posterior
from lcm_pymc.plots._residuals import correlation_residuals, log_odds_ratios, observed_expected
from lcm_pymc.plots._sweep import covariance_sweep

__all__ = [
    "biplot",
    "correlation_residuals",
    "covariance_sweep",
    "densities",
    "forest",
    "log_odds_ratios",
    "observed_expected",
    "paired_forest",
    "predictive_values",
    "prior_posterior",
    "rank",
    "roc",
    "summary_roc",
    "trace",
]
