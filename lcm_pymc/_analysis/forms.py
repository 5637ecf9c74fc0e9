"""Priors and rates. Each is a table in which one key names the form and the others are its options."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lcm_pymc._analysis.node import Node, Reader
from lcm_pymc._analysis.quoting import toml_key
from lcm_pymc._data.diagnostic_data import DiagnosticData
from lcm_pymc._spec.priors import Beta, Gamma, HalfNormal, LogitNormal, Normal, Uniform
from lcm_pymc._spec.rates import FLAT, Catalytic, Hierarchical, PerStratum, Rate, Regression, check_rate
from lcm_pymc._spec.validate import is_number

if TYPE_CHECKING:
    from lcm_pymc._results.fit import Fit

#: These take their constants by name, since other programs write a precision or a scale in the same place.
_NAMED = {
    "normal": (Normal, ("mu", "sigma")),
    "logit_normal": (LogitNormal, ("mu", "sigma")),
    "half_normal": (HalfNormal, ("sigma",)),
    "gamma": (Gamma, ("shape", "rate")),
}
_BETAS = ("beta", "from_interval", "from_quantiles", "from_mode", "from_mean", "from_fit")
_PRIORS = (*_BETAS, "uniform", *_NAMED)
_RATES = (*_BETAS, "uniform", "logit_normal", "regression", "catalytic", "hierarchical")
_RATES_BY_STRATUM = ("per_stratum", "by_stratum")


def form_of(node: Node, forms: tuple[str, ...], hints: Mapping[str, str] | None = None) -> str:
    """The one key of a table that names a form."""
    found = [key for key in node.named() if key in forms]
    if "regression" in found and "per_stratum" in found:
        found.remove("per_stratum")  # there it is an option
    if len(found) > 1:
        node.fail(f"{found[0]!r} and {found[1]!r} cannot be given together. Choose one.")
    if not found:
        if not node.value:
            node.fail(f"This table is empty. It needs one of {', '.join(forms)}.")
        node.table(forms, hints=hints)
    return found[0]


def yes(node: Node) -> bool:
    return node.value is True or node.expected("true")


class Forms:
    """Reads priors and rates for one set of data."""

    def __init__(self, data: DiagnosticData) -> None:
        self._data = data
        #: The saved fits that priors were taken from.
        self.fits: dict[Path, Fit] = {}

    def rate(self, node: Node) -> Rate:
        hints = {
            stratum: f"For a value in each stratum, write by_stratum = {{ {toml_key(stratum)} = ... }}."
            for stratum in self._data.strata
        } | {
            test: f"One test's sensitivity and specificity go under [model.tests.{toml_key(test)}]."
            for test in self._data.tests
        }
        rate = self._read(node, (*_RATES, *_RATES_BY_STRATUM), "{ beta = [2, 1] }", hints)
        with node.blamed():
            check_rate("rate", rate)
        return rate

    def value(self, node: Node) -> Any:
        """A number or any prior."""
        return self._read(node, _PRIORS, "{ half_normal = { sigma = 1 } }")

    def _coefficient(self, node: Node, *more: str) -> Any:
        return self._read(node, ("normal", *more), "{ normal = { mu = 0, sigma = 1 } }")

    def _effects(self, node: Node) -> Any:
        if isinstance(node.value, dict) and any(key.startswith(self._data.covariates) for key in node.value):
            node.table(["normal"], hints=dict.fromkeys(node.value, "Priors by term go in effects_by_term."))
        return self._coefficient(node)

    def _read(
        self, node: Node, forms: tuple[str, ...], example: str, hints: Mapping[str, str] | None = None
    ) -> Any:
        if is_number(node.value):
            return node.number()
        if not isinstance(node.value, dict):
            node.expected(f"a number, or a table such as {example}")
        form = form_of(node, forms, hints)
        with node.blamed():
            if form in _BETAS:
                return self._beta(node, form)
            if form in _NAMED:
                return node.options({form: lambda constants: _named(constants, form)})[form]
            if form == "uniform":
                return Uniform(*node.options({form: Node.pair})[form])
            if form in _RATES_BY_STRATUM:
                return self._per_stratum(node, form)
            if form == "hierarchical":
                given = node.options({form: yes, "mean": self._coefficient, "sd": self.value})
                del given[form]
                return Hierarchical(**given)
            return self._regression(node) if form == "regression" else self._catalytic(node)

    def _beta(self, node: Node, form: str) -> Beta:
        readers: dict[str, dict[str, Reader]] = {
            "beta": {form: Node.pair},
            "from_interval": {form: Node.pair},
            "from_quantiles": {form: _quantiles},
            "from_mode": dict.fromkeys((form, "above", "below", "prob"), Node.number),
            "from_mean": dict.fromkeys((form, "sample_size"), Node.number),
            "from_fit": {form: self._fit, "parameter": Node.text, "test": Node.name, "stratum": _label},
        }
        required = {"from_mean": ["sample_size"], "from_fit": ["parameter"]}.get(form, [])
        given = node.options(readers[form] | {"lower": Node.number, "upper": Node.number}, required)
        bounds = {key: given.pop(key) for key in ("lower", "upper") if key in given}
        first = given.pop(form)
        make = Beta if form == "beta" else getattr(Beta, form)
        return replace(make(*first) if isinstance(first, tuple) else make(first, **given), **bounds)

    def _fit(self, node: Node) -> Fit:
        from lcm_pymc._results.storage import load

        if (path := node.path()) not in self.fits:
            with node.blamed():
                self.fits[path] = load(path)
        return self.fits[path]

    def _per_stratum(self, node: Node, form: str) -> PerStratum:
        strata = self._data.strata
        if not strata:
            node.fail(f"{form} needs strata. Name their column with `stratum` in [data].")

        def same(child: Node) -> Rate:
            if isinstance(child.value, dict) and child.value and child.value.keys() <= set(strata):
                child.table(_RATES, hints=dict.fromkeys(strata, "To name the strata, use by_stratum."))
            return FLAT if child.value is True else self.rate(child)

        def each(child: Node) -> dict[str, Rate]:
            return {
                item.among("stratum", key, strata): self.rate(item) for key, item in child.named().items()
            }

        def ties(child: Node) -> list[list[str]]:
            what = 'a list of lists, such as [["North", "South"]]'
            if not all(isinstance(group.value, list) for group in child.entries(what)):
                child.expected(what)
            return [
                [member.among("stratum", _label(member), strata) for member in group.entries()]
                for group in child.entries()
            ]

        given = node.options({form: same if form == "per_stratum" else each, "tie": ties})
        return PerStratum(given.pop(form), **given)

    def _regression(self, node: Node) -> Regression:
        given = node.options(
            {
                "regression": Node.text,
                "intercept": lambda child: self._coefficient(child, "hierarchical"),
                "effects": self._effects,
                "effects_by_term": lambda child: {k: self._coefficient(v) for k, v in child.named().items()},
                "link": lambda child: child.choice("link", ["logit", "probit", "cloglog"]),
                "per_stratum": _coefficients_by_stratum,
            }
        )
        if "effects_by_term" in given:
            if "effects" in given:
                node.fail("'effects' and 'effects_by_term' cannot be given together. Choose one.")
            given["effects"] = given.pop("effects_by_term")
        return Regression(given.pop("regression"), **given)

    def _catalytic(self, node: Node) -> Catalytic:
        def exposures(child: Node) -> Any:
            if not isinstance(child.value, dict):
                return child.names()
            return {k: None if v.value == "default" else self.value(v) for k, v in child.named().items()}

        given = node.options({"catalytic": exposures, "baseline": self.value})
        return Catalytic(given.pop("catalytic"), **given)


def _named(node: Node, form: str) -> Any:
    kind, keys = _NAMED[form]
    if not isinstance(node.value, dict):
        scale = ", where sigma is a standard deviation" * ("sigma" in keys)
        node.expected(f"{{ {', '.join(f'{key} = ...' for key in keys)} }}{scale}")
    return kind(**node.options(dict.fromkeys(keys, Node.number), keys))


def _quantiles(node: Node) -> dict[float, float]:
    what = "two pairs of a probability and a value, such as [[0.025, 0.65], [0.975, 0.95]]"
    pairs = node.entries(what, 2)
    if not all(isinstance(pair.value, list) for pair in pairs):
        node.expected(what)
    quantiles = dict(pair.pair() for pair in pairs)
    return quantiles if len(quantiles) == 2 else node.expected(what)


def _label(node: Node) -> str:
    """A stratum, by its label or by the list of its columns' values."""
    return ", ".join(node.names())


def _coefficients_by_stratum(node: Node) -> bool | str:
    if not isinstance(node.value, bool) and node.value != "intercept":
        node.expected('true, false or "intercept"')
    return node.value
