"""The kinds of result that a test can give, beyond positive and negative."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from lcm_pymc._base import validate
from lcm_pymc._base.errors import ModelError
from lcm_pymc._spec.declaration import Declaration
from lcm_pymc._spec.priors import Prior
from lcm_pymc._spec.rates import Regression, check_value

Family = Literal["normal", "lognormal", "gamma", "student_t"]
FAMILIES = ("normal", "lognormal", "gamma", "student_t")
Value: TypeAlias = Prior | float | None


class Measurement(Declaration):
    """How a test's results are distributed within a class."""

    def _by_class(self, name: str, *, non_negative: bool, regression: bool = False) -> None:
        """Check a field that holds one value for all classes, or a dict by class."""
        given = getattr(self, name)
        if isinstance(given, Mapping):
            self._set(name, {str(key): value for key, value in given.items()})
        for value in given.values() if isinstance(given, Mapping) else [given]:
            if isinstance(value, Regression) and regression:
                if value.link != "logit" or not isinstance(value.intercept, Prior | float | int | None):
                    raise ModelError("The Regression of a mean takes no link, and no Hierarchical intercept.")
            elif value is not None:
                check_value(f"{type(self).__name__}'s {name}", value, non_negative=non_negative)
                if value == 0 and name != "mean":
                    raise ModelError(f"{type(self).__name__}'s {name} must be above 0.")


@dataclass(frozen=True, repr=False)
class Categorical(Measurement):
    """Levels with free probabilities in each class: a confusion matrix (Dawid and Skene 1979).

    `prior` holds the concentrations of their Dirichlet prior: one number, one for each level, or such a list
    for each class, from the least diseased.
    """

    _: KW_ONLY
    prior: Any = 1.0

    def __post_init__(self) -> None:
        try:
            values = np.array(self.prior, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim > 2 or not values.size or not (np.isfinite(values) & (values > 0)).all():
            raise ModelError(
                "Categorical's prior must be a positive number, a list of them by level, or such a list for "
                f"each class; not {self.prior!r}."
            )
        rows = values.tolist()
        self._set(
            "prior", tuple(map(tuple, rows)) if values.ndim == 2 else tuple(rows) if values.ndim else rows
        )


@dataclass(frozen=True, repr=False)
class Ordinal(Measurement):
    """Ordered levels: a latent Normal, with a mean and spread in each class, cut by shared thresholds.

    The first threshold is 0 and the last 1, which sets the latent scale.
    """


@dataclass(frozen=True, repr=False)
class Continuous(Measurement):
    """A number, with a location and a spread in each class.

    `mean` and `sd` are each a prior, a fixed number, or a dict of them by class; `mean` may be a
    `Regression`. For `"lognormal"` they describe the logarithm. `"student_t"` has 4 degrees of freedom, and
    `sd` is its scale. Left out, priors adapt to the data's range. `direction` says which values suggest
    disease.
    """

    family: Family = "normal"
    _: KW_ONLY
    mean: Value | Regression | Mapping[str, Value | Regression] = None
    sd: Value | Mapping[str, Value] = None
    direction: Literal["higher", "lower"] = "higher"

    def __post_init__(self) -> None:
        validate.position("family", self.family, FAMILIES)
        validate.position("direction", self.direction, ["higher", "lower"])
        self._by_class("mean", non_negative=self.family == "gamma", regression=True)
        self._by_class("sd", non_negative=True)


@dataclass(frozen=True, repr=False)
class Counts(Measurement):
    """A negative binomial count, whose variance is `mean + mean**2 / dispersion`.

    Each is a prior, a fixed number, or a dict of them by class. `mean={"healthy": 0}` says that the healthy
    always count zero.
    """

    _: KW_ONLY
    mean: Value | Mapping[str, Value] = None
    dispersion: Value | Mapping[str, Value] = None

    def __post_init__(self) -> None:
        self._by_class("mean", non_negative=True)
        self._by_class("dispersion", non_negative=True)
