"""The reported numbers, with their labels, as functions of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcm_pymc._model.cells import Cells
from lcm_pymc._model.likelihood import covariance
from lcm_pymc._model.ops import NUMPY, Array, Ops, as_slice, batches
from lcm_pymc._model.plan import Coefficient, Label, Linear
from lcm_pymc._spec.structure import ACCURACIES, COVARIANCES


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable of the ArviZ object, and its rows of the summary."""

    name: str
    #: Cells -> the value of each of `labels`.
    compute: Callable[[Ops, Array], Array]
    labels: list[Label]
    coords: dict[str, list[str]]
    #: The label behind each element of the variable, whose dims are `coords`.
    grid: np.ndarray
    #: Whether each label's value depends on covariates.
    varies: list[bool]


class Quantities:
    """Rates averaged over weighted contexts, and the coefficients. Contexts must be sorted by stratum."""

    def __init__(self, layout: Cells, weights: np.ndarray) -> None:
        plan = self._plan = layout.plan
        self._layout = layout
        self._weights = weights / weights.sum()
        present, self._starts, place = np.unique(layout.stratum, return_index=True, return_inverse=True)
        self._shares = np.add.reduceat(self._weights, self._starts)
        self._within = self._weights / self._shares[place]
        self._strata = [plan.table.strata[s] for s in present] if plan.table.strata else []

        self._latest: tuple[Array, Array] = None, None
        variables = [self.by_stratum("prevalence", None, plan.slots[:1], [[0]], self._mean_prevalence)]
        variables += [
            self._rates(name, "test", plan.accuracy_slots(s).tolist()) for s, name in enumerate(ACCURACIES)
        ]
        variables += [self._predictive_value(status) for status in (0, 1)]
        if plan.verification:
            variables.append(self._rates("verification", "outcome", plan.verification))
        variables += [self._covariances(status) for status in sorted({pair.status for pair in plan.pairs})]
        self.variables = variables + self._coefficients() + self._new_stratum()
        self.labels = [label for variable in self.variables for label in variable.labels]

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """The value of every label, for parameters with any leading axes."""
        flat = theta.reshape(-1, theta.shape[-1])
        values = np.empty((len(flat), len(self.labels)))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            for batch in batches(len(flat), self._layout.size + len(self.labels), 250_000):
                cells = self._layout(NUMPY, flat[batch])
                values[batch] = NUMPY.concat([variable.compute(NUMPY, cells) for variable in self.variables])
        return values.reshape(*theta.shape[:-1], -1)

    @cached_property
    def position(self) -> dict[Label, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def pick(self, name: str, values: np.ndarray) -> np.ndarray:
        """One variable, laid out on its dims, from the values of every label."""
        variable = next(variable for variable in self.variables if variable.name == name)
        return values[..., self.position[variable.labels[0]] + variable.grid]

    def stratum_means(self, values: np.ndarray) -> np.ndarray:
        """Average by stratum a value for each context."""
        return NUMPY.sum_runs(values, self._within, self._starts)

    def _mean(self, ops: Ops, values: Callable[[np.ndarray], Array], varies: bool, n: int = 1) -> Array:
        """Average by stratum. `values` maps rows of `where` to `n` runs of one value for each row."""
        where = self._layout.where
        if not varies or len(where) == len(self._starts):
            return values(where[self._starts])
        starts = (np.arange(n)[:, None] * len(where) + self._starts).ravel()
        return ops.sum_runs(values(where), np.tile(self._within, n), starts)

    def by_stratum(
        self,
        name: str,
        dim: str | None,
        items: Sequence[Label],
        slots: Sequence[Sequence[int]],
        compute: Callable[[Ops, Array], Array],
    ) -> Variable:
        """Lay out items that `compute` gives by stratum, item after item. Each depends on its `slots`."""
        plan, n_strata = self._plan, len(self._starts)
        labels: list[Label] = []
        varies, picks, grid = [], [], np.empty((len(items), n_strata), dtype=int)
        for i, (item, needed) in enumerate(zip(items, slots)):
            varying = any(map(plan.varies, needed))
            # Strata differ in their covariates, and so in their average prevalence.
            shared = not self._strata or (all(map(plan.is_shared, needed)) and not (varying and 0 in needed))
            for s, stratum in enumerate([None] if shared else self._strata):
                grid[i, s:] = len(labels)
                labels.append(item._replace(parameter=name, stratum=stratum))
                varies.append(varying)
                picks.append(len(items) * n_strata + i if shared and varying else i * n_strata + s)
        pick, size = np.array(picks), len(items) * n_strata

        def pooled(ops: Ops, cells: Array) -> Array:
            values = compute(ops, cells)
            if pick.max() >= size:
                totals = ops.sum_runs(values, np.tile(self._shares, len(items)), np.arange(0, size, n_strata))
                values = ops.concat([values, totals])
            return values[..., pick]

        coords = {dim: [item.detail for item in items]} if dim else {}
        if any(label.stratum is not None for label in labels):
            coords["stratum"] = self._strata
        else:
            grid = grid[:, 0]
        return Variable(name, pooled, labels, coords, grid if dim else grid[0], varies)

    def _mean_prevalence(self, ops: Ops, cells: Array) -> Array:
        """Kept for the latest cells, since three variables need it and it can span every subject."""
        latest = self._latest
        if latest[0] is not cells:
            latest = self._latest = cells, self._slot_means(ops, cells, [0])
        return latest[1]

    def _slot_means(self, ops: Ops, cells: Array, slots: Sequence[int]) -> Array:
        varies = any(map(self._plan.varies, slots))
        return self._mean(
            ops, lambda where: cells[..., as_slice(where[:, list(slots)].T.ravel())], varies, len(slots)
        )

    def _rates(self, name: str, dim: str, slots: Sequence[int]) -> Variable:
        items = [self._plan.slots[slot] for slot in slots]
        return self.by_stratum(
            name,
            dim,
            items,
            [[slot] for slot in slots],
            lambda ops, cells: self._slot_means(ops, cells, slots),
        )

    def _predictive_value(self, status: int) -> Variable:
        """PPV (status 0) or NPV: of all subjects with the result, the share in whom it is right."""
        plan = self._plan
        own, other = plan.accuracy_slots(status), plan.accuracy_slots(1 - status)
        varies = any(map(plan.varies, [*own, *other]))

        def compute(ops: Ops, cells: Array) -> Array:
            # With constant accuracies, the average prevalence is all that is needed.
            prevalence = cells[..., self._layout.where[:, 0]] if varies else self._mean_prevalence(ops, cells)

            def joint(where: np.ndarray, right: bool) -> Array:
                diseased = prevalence[..., np.tile(np.arange(len(where)), plan.n_tests)]
                accuracy = cells[..., where[:, own if right else other].T.ravel()]
                return (diseased if right == (status == 0) else 1 - diseased) * (
                    accuracy if right else 1 - accuracy
                )

            right = self._mean(ops, lambda where: joint(where, True), varies, plan.n_tests)
            return right / (right + self._mean(ops, lambda where: joint(where, False), varies, plan.n_tests))

        items = [plan.slots[slot] for slot in own]
        return self.by_stratum(
            ("ppv", "npv")[status], "test", items, [[0, *both] for both in zip(own, other)], compute
        )

    def _covariances(self, status: int) -> Variable:
        plan = self._plan
        pairs = [pair for pair in plan.pairs if pair.status == status]
        accuracy = plan.accuracy_slots(status)
        slots = [[p.slot] if p.kind == "fixed" else [p.slot, accuracy[p.a], accuracy[p.b]] for p in pairs]
        varies = any(plan.varies(slot) for needed in slots for slot in needed)

        def compute(ops: Ops, cells: Array) -> Array:
            def values(where: np.ndarray) -> Array:
                return ops.concat([covariance(ops, plan, cells, where, pair) for pair in pairs])

            return self._mean(ops, values, varies, len(pairs))

        name = COVARIANCES[status]
        return self.by_stratum(
            name, f"{name}_pair", [plan.slots[pair.slot] for pair in pairs], slots, compute
        )

    def _coefficients(self) -> list[Variable]:
        by_name: dict[str, list[Coefficient]] = {}
        for item in sorted(self._plan.coefficients, key=lambda item: item.label.term != "Intercept"):
            by_name.setdefault(item.label.parameter, []).append(item)
        variables = []
        for name, items in by_name.items():
            variables.append(_weighted_sums(name, items))
            if ratios := [item for item in items if item.is_log_odds_ratio]:
                variables.append(
                    _weighted_sums(name.replace("_coef", "_odds_ratio"), ratios, exponentiate=True)
                )
        return variables

    def _new_stratum(self) -> list[Variable]:
        """Each Hierarchical rate in a stratum yet to be sampled, with covariates like the sample's."""
        plan = self._plan
        slots = [
            p.slot for p in plan.pieces if isinstance(p, Linear) and p.offsets is not None and p.covers[-1]
        ]
        if not slots:
            return []
        varies = any(map(plan.varies, slots))
        covariates = self._layout.covariates if varies else self._layout.covariates.iloc[:1]
        layout = Cells(plan, np.full(len(covariates), plan.table.n_strata), covariates)
        weights = self._weights if varies else np.ones(1)

        def variable(name: str) -> Variable:
            own = [slot for slot in slots if plan.slots[slot].parameter == name]

            def compute(ops: Ops, cells: Array) -> Array:
                return ops.dot(layout(ops, cells[..., plan.free])[..., layout.where[:, own].T], weights)

            return _flat(
                f"{name}_new", [plan.slots[slot] for slot in own], compute, list(map(plan.varies, own))
            )

        return [variable(name) for name in dict.fromkeys(plan.slots[slot].parameter for slot in slots)]


def _weighted_sums(name: str, items: list[Coefficient], *, exponentiate: bool = False) -> Variable:
    width = max(len(item.entries) for item in items)
    entries = np.array([np.pad(item.entries, (0, width - len(item.entries)), "edge") for item in items])
    weights = np.array([np.pad(item.weights, (0, width - len(item.weights))) for item in items])

    def compute(ops: Ops, cells: Array) -> Array:
        total = ops.dot(cells[..., entries], weights)
        return ops.call("exp", total) if exponentiate else total

    return _flat(name, [item.label for item in items], compute, [False] * len(items))


def _flat(
    name: str, items: list[Label], compute: Callable[[Ops, Array], Array], varies: list[bool]
) -> Variable:
    labels = [item._replace(parameter=name) for item in items]
    if len(labels) == 1 and not labels[0].detail:
        return Variable(name, compute, labels, {}, np.array(0), varies)
    coords = {f"{name}_term": [label.detail for label in labels]}
    return Variable(name, compute, labels, coords, np.arange(len(labels)), varies)
