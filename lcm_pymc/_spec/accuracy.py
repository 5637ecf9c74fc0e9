"""A test's sensitivity and specificity, varying together across the studies of a meta-analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from lcm_pymc._base import validate
from lcm_pymc._base.errors import ModelError
from lcm_pymc._spec.declaration import Declaration
from lcm_pymc._spec.priors import HalfNormal, Normal, Prior
from lcm_pymc._spec.rates import UNIT_SCALE, Hierarchical, Regression, check_value

_RATES = ("sensitivity", "specificity")
_WIDE, _ACCURACY, _THRESHOLD, _SHAPE = HalfNormal(2), Normal(0, 3), Normal(0, 1.5), Normal(0, 0.5)


class JointAccuracy(Declaration):
    """Each stratum is a study. `formula` names study-level covariates, and `effects` is their prior."""

    formula: str
    effects: Normal | float | None


@dataclass(frozen=True, repr=False)
class Bivariate(JointAccuracy):
    """Logit sensitivity and specificity are bivariate Normal (Reitsma et al. 2005; Chu and Cole 2006).

    `mean` and `sd` are each one prior or number for both, or a dict by `"sensitivity"` and `"specificity"`.
    The correlation is LKJ(`eta`), which is flat at 1. `formula` names study-level covariates of both means,
    and `effects` is their prior.
    """

    _: KW_ONLY
    mean: Normal | float | Mapping[str, Normal | float] | None = None
    sd: Prior | float | Mapping[str, Prior | float] = _WIDE
    eta: float = 1.0
    formula: str = "1"
    effects: Normal | float | None = None

    def __post_init__(self) -> None:
        validate.positive("Bivariate's eta", self.eta)
        for name in ("mean", "sd"):
            if isinstance(given := getattr(self, name), list | tuple) and len(given) == 2:
                given = dict(zip(_RATES, given))
            if isinstance(given, Mapping):
                self._set(name, {_RATES[validate.position("rate", x, _RATES)]: given[x] for x in given})
        for status in (0, 1):
            rate_in(self, status)


def rate_in(form: Bivariate, status: int) -> Regression:
    """The sensitivity's (status 0) or the specificity's own part."""
    mean = form.mean.get(_RATES[status]) if isinstance(form.mean, Mapping) else form.mean
    sd = form.sd.get(_RATES[status], _WIDE) if isinstance(form.sd, Mapping) else form.sd
    return Regression(form.formula, intercept=Hierarchical(mean=mean, sd=sd), effects=form.effects)


@dataclass(frozen=True, repr=False)
class HSROC(JointAccuracy):
    """A summary ROC curve (Rutter and Gatsonis 2001), on the probit scale of Dendukuri et al. (2012).

    A study has sensitivity Φ((a/2 - t) exp(-shape/2)) and specificity Φ((a/2 + t) exp(shape/2)), where
    a ~ Normal(accuracy, accuracy_sd) and t ~ Normal(threshold, threshold_sd). Each is a prior or a number.
    `formula` names study-level covariates of both a and t, and `effects` is their prior. `accuracy` and
    `threshold` are then those at the subjects' average covariates.
    """

    _: KW_ONLY
    accuracy: Prior | float = _ACCURACY
    threshold: Prior | float = _THRESHOLD
    shape: Prior | float = _SHAPE
    accuracy_sd: Prior | float = UNIT_SCALE
    threshold_sd: Prior | float = UNIT_SCALE
    formula: str = "1"
    effects: Normal | float | None = None

    def __post_init__(self) -> None:
        for name in ("accuracy", "threshold", "shape", "accuracy_sd", "threshold_sd"):
            check_value(f"HSROC's {name}", getattr(self, name), non_negative=name.endswith("_sd"))
        Regression(self.formula, effects=self.effects)


def check_joint(given: object) -> None:
    if not isinstance(given, Mapping | None) or not all(
        isinstance(x, JointAccuracy) for x in (given or {}).values()
    ):
        raise ModelError(f"accuracy must be a dict by test of Bivariate(...) or HSROC(...), not {given!r}.")
