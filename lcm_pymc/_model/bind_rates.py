"""Give each declared rate its slot, entries and pieces in a plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import singledispatchmethod
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from lcm_pymc._base import validate
from lcm_pymc._base.errors import ModelError
from lcm_pymc._model.design import Design, numeric_columns
from lcm_pymc._model.plan import Coefficient, Entry, Label, Linear, Plan, Risk
from lcm_pymc._model.risk import risk_graph
from lcm_pymc._spec.priors import Gamma, Normal, Prior, start_near
from lcm_pymc._spec.rates import (
    FLAT,
    Catalytic,
    Hierarchical,
    PerStratum,
    Rate,
    RateForm,
    Regression,
    RiskFunction,
    catalytic_terms,
)

# Default standard deviations on the logit scale: of the intercept at the average subject, and of the effect
# of a step between two values of a binary column or across two standard deviations of any other.
_INTERCEPT_SD = 2.0
_EFFECT_SD = 2.5
_LINK_SCALE = {"logit": 1.0, "probit": 0.6, "cloglog": 0.75}
_LINKS: dict[str, Callable[[float], float]] = {
    "identity": float,
    "log": math.log,
    "logit": lambda p: math.log(p / (1 - p)),
    "probit": NormalDist().inv_cdf,
    "cloglog": lambda p: math.log(-math.log1p(-p)),
}


def add_entry(
    plan: Plan,
    label: Label,
    given: Any,
    role: str,
    guess: float,
    unit: float = 1.0,
    strata: tuple[str, ...] = (),
) -> int:
    """Add a parameter with the prior `given`, or the fixed number `given`, and return its position."""
    prior = given if isinstance(given, Prior) else None
    value = start_near(prior, guess, unit) if prior else float(given)
    plan.entries.append(
        Entry(label._replace(stratum=" = ".join(strata) or None), prior, value, role, unit, strata)
    )
    return len(plan.entries) - 1


def add_slot(plan: Plan, label: Label, entry: int = -1) -> int:
    plan.slots.append(label)
    plan.sources.append(np.full(plan.table.n_strata + 1, entry))
    return len(plan.slots) - 1


class Location(NamedTuple):
    """A rate that is no probability: its link, and on that scale its usual value and range."""

    link: str
    centre: float
    spread: float
    #: A change that matters, on that scale.
    unit: float
    is_log_odds: bool = False


@dataclass
class _Scope:
    """Some strata of one slot, which share one rule."""

    plan: Plan
    slot: int
    #: Positions among the strata; the position after the last stands for a new stratum.
    members: list[int]
    #: Their labels; empty when the rule holds everywhere.
    strata: tuple[str, ...]
    #: A rough value of the rate in each stratum, from which to start.
    guesses: np.ndarray
    location: Location | None = None

    @property
    def guess(self) -> float:
        return float(self.guesses[self.members].mean())

    @property
    def covers(self) -> np.ndarray:
        return np.isin(np.arange(len(self.guesses)), self.members)

    def only(self, members: list[int]) -> _Scope:
        labels = self.plan.table.strata
        return replace(self, members=members, strata=tuple(labels[m] for m in members) if labels else ())

    def label(self, suffix: str, term: str | None = None) -> Label:
        own = self.plan.slots[self.slot]
        terms = [part for part in (own.term, term) if part]
        return Label(own.parameter + suffix, own.test, None, ": ".join(terms) or None)

    def add(self, label: Label, given: Any, role: str, guess: float, unit: float = 1.0) -> int:
        return add_entry(self.plan, label, given, role, guess, unit, self.strata)

    def report(
        self, entries: list[int], weights: list[float] | None = None, *, log_odds: bool = False
    ) -> None:
        label = self.plan.entries[entries[0]].label
        self.plan.coefficients += [
            Coefficient(label._replace(stratum=stratum), tuple(entries), tuple(weights or [1.0]), log_odds)
            for stratum in self.strata or (None,)
        ]


class RateBinder:
    """Adds rates to a plan, evaluating each formula once."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._designs: dict[str, tuple[Design, np.ndarray, np.ndarray]] = {}

    def add(
        self, label: Label, rate: Rate, guess: Any, role: str = "rate", location: Location | None = None
    ) -> int:
        """Add a rate and return its slot. `guess` is a rough value, overall or for each stratum."""
        n_strata = self._plan.table.n_strata
        guesses = np.append(np.broadcast_to(guess, n_strata), np.mean(guess))
        scope = _Scope(
            self._plan, add_slot(self._plan, label), list(range(n_strata + 1)), (), guesses, location
        )
        for part, form in self._split(scope, rate) if isinstance(rate, PerStratum) else [(scope, rate)]:
            if isinstance(form, RateForm):
                self._bind(form, part)
            else:
                self._plan.sources[scope.slot][part.members] = part.add(label, form, role, part.guess)
        return scope.slot

    @singledispatchmethod
    def _bind(self, form: RateForm, scope: _Scope) -> None:
        """Add a form's entries and its piece. Each form registers its own method."""
        raise ModelError(
            f"{type(form).__name__} is for the shares of more than two classes, not for one rate."
        )

    @_bind.register
    def _hierarchical(self, form: Hierarchical, scope: _Scope) -> None:
        self._bind(Regression("1", intercept=form), scope)

    def _split(self, scope: _Scope, rate: PerStratum) -> list[tuple[_Scope, Rate]]:
        labels = self._plan.table.strata
        by_label = rate.rate if isinstance(rate.rate, Mapping) else dict.fromkeys(labels, rate.rate)
        if isinstance(rate.rate, Mapping):
            for label in by_label:
                validate.position("stratum", label, labels)
        groups = [
            sorted(validate.position("stratum", label, labels) for label in group) for group in rate.tie
        ]
        tied = {member for group in groups for member in group}
        groups += [[member] for member in range(self._plan.table.n_strata) if member not in tied]
        parts = []
        for part in map(scope.only, sorted(groups)):
            given = [by_label[label] for label in part.strata if label in by_label]
            if any(other != given[0] for other in given):
                raise ModelError(
                    f"The tied strata {list(part.strata)} share one parameter but have different priors."
                )
            parts.append((part, given[0] if given else FLAT if isinstance(rate.rate, Mapping) else rate.rate))
        return parts

    def _design(self, formula: str) -> tuple[Design, np.ndarray, np.ndarray]:
        """A formula's design, with each column's mean and the size of a typical step in it."""
        if formula not in self._designs:
            table = self._plan.table
            design = Design(formula, table)
            subjects = table.take(np.flatnonzero(table.counts))
            matrix = design(subjects.stratum, subjects.covariates)
            mean = np.average(matrix, axis=0, weights=subjects.counts)
            sd = np.sqrt(np.average((matrix - mean) ** 2, axis=0, weights=subjects.counts))
            low, high = matrix.min(axis=0), matrix.max(axis=0)
            step = np.where(((matrix == low) | (matrix == high)).all(axis=0), high - low, 2 * sd)
            step[0] = 1 if design.has_intercept else step[0]
            if (step == 0).any():
                name = design.names[int(np.argmin(step))]
                raise ModelError(
                    f"The term {name!r} is the same for every subject, so it can have no effect."
                )
            self._designs[formula] = design, mean, step
        return self._designs[formula]

    @_bind.register
    def _regression(self, form: Regression, scope: _Scope) -> None:
        own = scope.location or Location(
            form.link, 0.0, _INTERCEPT_SD * _LINK_SCALE[form.link], 1.0, form.link == "logit"
        )
        plan, scale = self._plan, own.spread / _INTERCEPT_SD
        role = "location" if scope.location and not own.is_log_odds else "coefficient"
        design, mean, step = self._design(form.formula)
        pooled = form.intercept if isinstance(form.intercept, Hierarchical) else None
        intercept = pooled.mean if pooled else form.intercept
        if not design.has_intercept and (form.intercept is not None or form.per_stratum == "intercept"):
            raise ModelError(f"The formula {form.formula!r} has no intercept, but one is specified.")
        slopes = range(design.has_intercept, len(design.names))
        effects = _effects(form, design, slopes)
        centre = np.zeros(len(mean))
        if design.has_intercept and intercept is None:
            centre[1:] = mean[1:]
        if form.per_stratum is True and design.uses_strata:
            raise ModelError(f"The formula {form.formula!r} already names the strata. Leave out per_stratum.")

        def add_slopes(part: _Scope) -> list[int]:
            entries = []
            for k, effect in zip(slopes, effects):
                prior = Normal(0, _EFFECT_SD * scale / step[k]) if effect is None else effect
                entries.append(
                    part.add(part.label("_coef", design.names[k]), prior, role, 0, own.unit / step[k])
                )
                part.report(entries[-1:], log_odds=own.is_log_odds and design.has_intercept)
            return entries

        coefficients = np.full((len(scope.guesses), len(design.names)), -1)
        n_strata = plan.table.n_strata
        shared = None if form.per_stratum is True else add_slopes(scope)
        for part in [scope.only([s]) for s in range(n_strata)] if form.per_stratum else [scope]:
            entries = add_slopes(part) if shared is None else shared
            if design.has_intercept:
                prior = Normal(own.centre or 0, own.spread) if intercept is None else intercept
                guess = _LINKS[own.link](part.guess)
                entries = [part.add(part.label("_coef", "Intercept"), prior, role, guess, own.unit), *entries]
                part.report(entries, [1.0, *-centre[1:]])
            coefficients[part.members] = entries
        covers = scope.covers
        covers[-1] &= not form.per_stratum and not design.uses_strata
        piece = Linear(scope.slot, covers, own.link, coefficients, design.columns, design, centre)
        plan.pieces.append(self._pool(scope, piece, pooled) if pooled else piece)

    def _pool(self, scope: _Scope, piece: Linear, form: Hierarchical) -> Linear:
        table = self._plan.table
        if table.n_strata < 2:
            raise ModelError(
                "Hierarchical pools across strata, so the data need at least two. Name a stratum column."
            )
        sd = scope.add(scope.label("_sd"), form.sd, "scale", 0.5)
        scope.report([sd])
        offsets = [
            scope.only([s]).add(scope.label("_offset"), Normal(0, 1), "offset", 0)
            for s in range(table.n_strata)
        ]
        offsets.append(scope.add(scope.label("_offset"), Normal(0, 1), "prediction", 0))
        return replace(piece, sd=sd, offsets=np.array(offsets))

    @_bind.register
    def _catalytic(self, form: Catalytic, scope: _Scope) -> None:
        table = self._plan.table
        columns = tuple(form.exposures)
        exposure = numeric_columns(table, columns, "Catalytic")
        means = [*np.average(exposure, axis=0, weights=table.counts), 1.0]
        for column, values, mean in zip(columns, exposure.T, means):
            if values.min() < 0 or mean == 0:
                raise ModelError(f"The exposure {column!r} must never be negative, and not always zero.")
        entries = []
        for (term, given), mean in zip(catalytic_terms(form).items(), means):
            size = mean * len(means)  # so that the terms' total hazard has prior mean 1
            guess = -math.log1p(-scope.guess) / size
            prior = Gamma(1, float(size)) if given is None else given
            entries.append(scope.add(scope.label("_coef", term), prior, "coefficient", guess, guess))
            scope.report(entries[-1:])
        coefficients = np.tile(entries, (len(scope.guesses), 1))
        self._plan.pieces.append(Linear(scope.slot, scope.covers, "hazard", coefficients, columns))

    @_bind.register
    def _risk(self, form: RiskFunction, scope: _Scope) -> None:
        graph = risk_graph(form.fn, tuple(form.priors), tuple(self._plan.table.covariates))
        numeric_columns(self._plan.table, graph.columns, "RiskFunction")
        entries = []
        for name, given in form.priors.items():
            low, middle, high = (
                given.quantile([0.16, 0.5, 0.84]) if isinstance(given, Prior) else (0, given, 2)
            )
            entries.append(
                scope.add(scope.label("_coef", name), given, "coefficient", middle, (high - low) / 2)
            )
            scope.report(entries[-1:])
        self._plan.pieces.append(Risk(scope.slot, scope.covers, graph, tuple(entries)))


def _effects(form: Regression, design: Design, slopes: range) -> list[Any]:
    """The declared prior, number or None of each slope. A design column's own name outranks its term's."""
    if not isinstance(form.effects, Mapping):
        if form.effects is not None and not slopes:
            raise ModelError(f"The formula {form.formula!r} has no effects, but a prior for them is given.")
        return [form.effects] * len(slopes)
    choices = list(dict.fromkeys(name for k in slopes for name in (design.terms[k], design.names[k])))
    for term in form.effects:
        validate.position("term", term, choices)
    return [form.effects.get(design.names[k], form.effects.get(design.terms[k])) for k in slopes]
