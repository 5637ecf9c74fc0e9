"""Prior distributions, as plain values that are checked when made."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Protocol

import numpy as np

from lcm_pymc._base import validate
from lcm_pymc._base.errors import ModelError
from lcm_pymc._spec import elicit
from lcm_pymc._spec.declaration import Declaration


class _HasDraws(Protocol):
    def draws(self, parameter: str, *, test: str | None = None, stratum: Any = None) -> np.ndarray: ...


def _special() -> Any:
    # SciPy loads on first use, so that a bad prior is refused quickly in the shell.
    from scipy import special

    return special


class Prior(Declaration, ABC):
    """A distribution of one parameter."""

    def quantile(self, q: Any) -> Any:
        """The value below which the prior puts probability `q` (a number or an array)."""
        return self._ppf(np.asarray(q, dtype=float))

    def __repr__(self) -> str:
        shown = []
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if not field.kw_only:
                shown.append(f"{value:.6g}")
            elif value != field.default:
                shown.append(f"{field.name}={value:.6g}")
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    @abstractmethod
    def _support(self) -> tuple[float, float]: ...

    @abstractmethod
    def _ppf(self, q: Any) -> Any: ...

    @abstractmethod
    def _cdf(self, x: Any) -> Any: ...

    @abstractmethod
    def _log_kernel(self, x: Any) -> Any: ...

    @abstractmethod
    def _start(self, guess: float, unit: float) -> float: ...


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """A Beta(a, b) prior, optionally truncated to (lower, upper). Truncation cuts; it does not rescale."""

    a: float
    b: float
    _: KW_ONLY
    lower: float = 0.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        validate.positive("Beta's a", self.a)
        validate.positive("Beta's b", self.b)
        if validate.probability("Beta's lower", self.lower) >= validate.probability(
            "Beta's upper", self.upper
        ):
            raise ModelError(f"Beta's lower ({self.lower}) must be below its upper ({self.upper}).")
        if self._support != (0, 1) and not self._mass > 1e-12:
            raise ModelError(f"{self!r} is impossible: it has almost no probability between its bounds.")

    @classmethod
    def from_interval(cls, lower: float, upper: float) -> Beta:
        """Match a plausible range: the mean is its centre, the standard deviation a quarter of its width.

        This is the method of Joseph, Gyorkos and Coupal (1995).
        """
        if validate.probability("The range's lower end", lower) >= validate.probability(
            "Its upper end", upper
        ):
            raise ModelError(f"The range's lower end ({lower}) must be below its upper end ({upper}).")
        return cls(*elicit.from_moments((lower + upper) / 2, (upper - lower) / 4))

    @classmethod
    def from_quantiles(cls, quantiles: Mapping[float, float]) -> Beta:
        """Match two quantiles, given as `{probability: value}`, such as `{0.025: 0.65, 0.975: 0.95}`."""
        return cls(*elicit.from_quantiles(quantiles))

    @classmethod
    def from_mode(
        cls, mode: float, *, above: float | None = None, below: float | None = None, prob: float = 0.95
    ) -> Beta:
        """Match "most likely `mode`, and `prob` sure that it is `above` (or `below`) this value"."""
        return cls(*elicit.from_mode(mode, above, below, prob))

    @classmethod
    def from_mean(cls, mean: float, sample_size: float) -> Beta:
        """Match a mean held as firmly as `sample_size` (a + b) earlier subjects would justify."""
        validate.probability("The mean", mean, strict=True)
        validate.positive("The sample size", sample_size)
        return cls(mean * sample_size, (1 - mean) * sample_size)

    @classmethod
    def from_counts(cls, successes: int, n: int) -> Beta:
        """What a validation study showed, after a flat prior: Beta(successes + 1, n - successes + 1)."""
        if validate.whole("successes", successes, 0) > validate.whole("n", n):
            raise ModelError(f"There cannot be {successes} successes among {n} subjects.")
        return cls(successes + 1, n - successes + 1)

    @classmethod
    def from_fit(
        cls, fit: _HasDraws, parameter: str, *, test: str | None = None, stratum: Any = None
    ) -> Beta:
        """Match the mean and standard deviation of one rate in an earlier fit's posterior."""
        draws = fit.draws(parameter, test=test, stratum=stratum)
        if np.ptp(draws) == 0 or draws.min() < 0 or draws.max() > 1:
            raise ModelError(f"{parameter!r} is fixed, or is not a probability, so no Beta describes it.")
        return cls(*elicit.from_moments(float(draws.mean()), float(draws.std())))

    @property
    def _support(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def _below(self) -> float:
        return _special().betainc(self.a, self.b, self.lower)

    @property
    def _mass(self) -> float:
        return _special().betainc(self.a, self.b, self.upper) - self._below

    def _ppf(self, q: Any) -> Any:
        return _special().betaincinv(self.a, self.b, np.minimum(self._below + q * self._mass, 1))

    def _cdf(self, x: Any) -> Any:
        return (_special().betainc(self.a, self.b, x) - self._below) / self._mass

    def _log_kernel(self, x: Any) -> Any:
        x = np.clip(x, 1e-300, 1 - 1e-16)
        return (self.a - 1) * np.log(x) + (self.b - 1) * np.log1p(-x)

    def _start(self, guess: float, unit: float) -> float:
        return _inside((self.a + 6 * guess) / (self.a + self.b + 6), self.lower, self.upper)


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """A flat prior between two bounds."""

    lower: float = 0.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        if validate.number("Uniform's lower", self.lower) >= validate.number("Uniform's upper", self.upper):
            raise ModelError(f"Uniform's lower ({self.lower}) must be below its upper ({self.upper}).")

    @property
    def _support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def _ppf(self, q: Any) -> Any:
        return self.lower + q * (self.upper - self.lower)

    def _cdf(self, x: Any) -> Any:
        return (x - self.lower) / (self.upper - self.lower)

    def _log_kernel(self, x: Any) -> Any:
        return np.zeros_like(x)

    def _start(self, guess: float, unit: float) -> float:
        return _inside(guess, self.lower, self.upper)


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """A Normal prior for a coefficient. `sigma` is a standard deviation, not a variance or a precision.

    `lower` or `upper` cuts off one side, as `lower=0` does for an effect that cannot be negative.
    """

    mu: float
    sigma: float
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        validate.number("Normal's mu", self.mu)
        validate.positive("Normal's sigma", self.sigma)
        if self.lower is not None and self.upper is not None:
            raise ModelError("A Normal takes lower or upper, not both.")
        if cut := one_sided(self):
            validate.number("Normal's bound", cut[0])
            if cut[1] * (cut[0] - self.mu) > 7 * self.sigma:
                raise ModelError(f"{self!r} is impossible: it has almost no probability past its bound.")

    @property
    def _support(self) -> tuple[float, float]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    def _tail(self, x: Any, side: int) -> Any:
        """The uncut probability beyond `x`, above it if `side` is 1."""
        return _special().ndtr(side * (self.mu - x) / self.sigma)

    def _ppf(self, q: Any) -> Any:
        bound, side = one_sided(self) or (math.inf, -1)
        beyond = (1 - q if side > 0 else q) * self._tail(bound, side)
        return self.mu - side * self.sigma * _special().ndtri(beyond)

    def _cdf(self, x: Any) -> Any:
        bound, side = one_sided(self) or (math.inf, -1)
        beyond = np.minimum(self._tail(x, side) / self._tail(bound, side), 1)
        return 1 - beyond if side > 0 else beyond

    def _log_kernel(self, x: Any) -> Any:
        return -0.5 * ((x - self.mu) / self.sigma) ** 2

    def _start(self, guess: float, unit: float) -> float:
        weight = unit**2 / (unit**2 + 4 * self.sigma**2)
        start = weight * self.mu + (1 - weight) * guess
        if cut := one_sided(self):
            return cut[0] + cut[1] * max(cut[1] * (start - cut[0]), min(unit, self.sigma) / 4)
        return start


@dataclass(frozen=True, repr=False)
class LogitNormal(Prior):
    """A prior under which a rate's logit is Normal with mean `mu` and standard deviation `sigma`."""

    mu: float
    sigma: float

    def __post_init__(self) -> None:
        validate.number("LogitNormal's mu", self.mu)
        validate.positive("LogitNormal's sigma", self.sigma)

    @property
    def _support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _ppf(self, q: Any) -> Any:
        return _special().expit(self.mu + self.sigma * _special().ndtri(q))

    def _cdf(self, x: Any) -> Any:
        return _special().ndtr((_special().logit(x) - self.mu) / self.sigma)

    def _log_kernel(self, x: Any) -> Any:
        x = np.clip(x, 1e-300, 1 - 1e-16)
        return Normal(self.mu, self.sigma)._log_kernel(_special().logit(x)) - np.log(x) - np.log1p(-x)

    def _start(self, guess: float, unit: float) -> float:
        guess = _inside(guess, 0, 1)
        logit = Normal(self.mu, self.sigma)._start(math.log(guess / (1 - guess)), 1)
        return _inside((1 + math.tanh(logit / 2)) / 2, 0, 1)


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """The positive half of a Normal with mean 0 and standard deviation `sigma`."""

    sigma: float

    def __post_init__(self) -> None:
        validate.positive("HalfNormal's sigma", self.sigma)

    @property
    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _ppf(self, q: Any) -> Any:
        return self.sigma * _special().ndtri((1 + q) / 2)

    def _cdf(self, x: Any) -> Any:
        return 2 * _special().ndtr(x / self.sigma) - 1

    def _log_kernel(self, x: Any) -> Any:
        return -0.5 * (x / self.sigma) ** 2

    def _start(self, guess: float, unit: float) -> float:
        return min(guess, self.sigma)


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """A Gamma prior for a positive parameter. Its mean is `shape / rate`."""

    shape: float
    rate: float

    def __post_init__(self) -> None:
        validate.positive("Gamma's shape", self.shape)
        validate.positive("Gamma's rate", self.rate)

    @property
    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _ppf(self, q: Any) -> Any:
        return _special().gammaincinv(self.shape, q) / self.rate

    def _cdf(self, x: Any) -> Any:
        return _special().gammainc(self.shape, x * self.rate)

    def _log_kernel(self, x: Any) -> Any:
        return (self.shape - 1) * np.log(np.maximum(x, 1e-300)) - self.rate * x

    def _start(self, guess: float, unit: float) -> float:
        return (self.shape + 2) / (self.rate + 2 / guess)


@dataclass(frozen=True, repr=False)
class LKJ(Prior):
    """The prior of one correlation: Beta(eta, eta), stretched over -1 to 1."""

    eta: float

    @property
    def _support(self) -> tuple[float, float]:
        return -1.0, 1.0

    def _ppf(self, q: Any) -> Any:
        return 2 * Beta(self.eta, self.eta)._ppf(q) - 1

    def _cdf(self, x: Any) -> Any:
        return Beta(self.eta, self.eta)._cdf((x + 1) / 2)

    def _log_kernel(self, x: Any) -> Any:
        return Beta(self.eta, self.eta)._log_kernel((x + 1) / 2)

    def _start(self, guess: float, unit: float) -> float:
        return guess


def _inside(value: float, lower: float, upper: float) -> float:
    """Keep a starting value off its bounds, and well inside when the guess lies beyond them."""
    margin = (upper - lower) * (0.02 if lower < value < upper else 0.25)
    return min(max(value, lower + margin), upper - margin)


def support(prior: Prior) -> tuple[float, float]:
    return prior._support


def cdf(prior: Prior, x: Any) -> Any:
    return prior._cdf(x)


def log_kernel(prior: Prior, x: Any) -> Any:
    """The log-density, up to a constant."""
    return prior._log_kernel(x)


def start_near(prior: Prior, guess: float, unit: float) -> float:
    """A point between the prior's centre and a weakly held guess whose natural scale is `unit`."""
    return prior._start(guess, unit)


def beta_constants(prior: Prior) -> tuple[float, float, float, float] | None:
    """(a, b, lower, upper) for a Beta or a Uniform, which is a truncated Beta(1, 1); else None."""
    if isinstance(prior, Beta):
        return prior.a, prior.b, prior.lower, prior.upper
    return (1.0, 1.0, prior.lower, prior.upper) if isinstance(prior, Uniform) else None


def one_sided(prior: Prior) -> tuple[float, int] | None:
    """A cut Normal's bound, with 1 if it keeps what lies above and -1 if what lies below."""
    if not isinstance(prior, Normal):
        return None
    return (prior.lower, 1) if prior.lower is not None else None if prior.upper is None else (prior.upper, -1)
