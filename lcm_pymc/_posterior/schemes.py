"""Numbers derived from accuracies: testing schemes, differences and likelihood ratios."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from lcm_pymc._base import validate
from lcm_pymc._base.errors import ModelError
from lcm_pymc._data.table import MISSING
from lcm_pymc._model.likelihood import Rows, row_cost
from lcm_pymc._model.ops import NUMPY, batches
from lcm_pymc._model.plan import Label
from lcm_pymc._posterior.estimates import Estimates, Labelled
from lcm_pymc._spec.structure import ACCURACIES

_MAX_PATTERNS = 5000


def scheme(estimates: Estimates, rule: str | int, tests: Sequence[str] | None) -> Labelled:
    """Accuracy and predictive values of calling a subject positive when at least k of some tests are."""
    quantities = estimates.quantities
    layout, plan = quantities.layout, quantities.layout.plan
    names = plan.table.tests if tests is None else validate.names("tests", tests)
    chosen = [validate.position("test", name, plan.table.tests) for name in names]
    n = len(chosen)
    k = (n, 1)[validate.position("rule", rule, ["serial", "parallel"])] if isinstance(rule, str) else rule
    if validate.whole("The number of positive tests", k) > n:
        raise ModelError(f"A scheme of {n} tests cannot ask for {k} positive results.")
    patterns, are_positive = _patterns(plan.n_tests, chosen, k)
    rows = Rows(
        plan,
        layout.where.repeat(len(patterns), axis=0),
        np.tile(patterns, (len(layout.where), 1)),
    )

    needed = [
        [
            *plan.accuracy_slots(s)[chosen],
            *(p.slot for p in plan.pairs if p.status == s and {p.a, p.b} <= {*chosen}),
        ]
        for s in (0, 1)
    ]
    item = Label("", ":".join(names), None, rule if isinstance(rule, str) else f"{k} of {n}")
    # Each is given a rate in every context, and the chance there of being among those whom it describes.
    slots = {**dict(zip(ACCURACIES, needed)), **dict.fromkeys(["ppv", "npv"], (0, *needed[0], *needed[1]))}
    variables = [
        quantities.average(
            name,
            None,
            [item],
            [slots[name]],
            lambda ops, given, contexts, _: given[0][:, contexts],
            lambda ops, given, _: given[1],
        )
        for name in slots
    ]

    theta, values = estimates.theta.reshape(-1, estimates.theta.shape[-1]), []
    for batch in batches(len(theta), len(patterns) * len(layout.where) * row_cost(plan)):
        cells = layout(NUMPY, theta[batch])
        listed = rows.by_class(NUMPY, cells)[1].reshape(len(cells), -1, len(patterns), 2).sum(axis=2)
        positive = np.clip(listed if are_positive else 1 - listed, 0, 1)
        se, sp, p = positive[..., 0], 1 - positive[..., 1], cells[:, layout.where[:, 0]]
        called = p * se + (1 - p) * (1 - sp), (1 - p) * sp + p * (1 - se)
        with np.errstate(invalid="ignore"):
            ppv, npv = p * se / called[0], (1 - p) * sp / called[1]
        given = [(se, p), (sp, 1 - p), *((_defined(x), total) for x, total in zip((ppv, npv), called))]
        values.append(np.hstack([variable.compute(NUMPY, x) for variable, x in zip(variables, given)]))
    return Labelled(
        [label for variable in variables for label in variable.labels],
        np.vstack(values).reshape(*estimates.theta.shape[:-1], -1),
        [flag for variable in variables for flag in variable.varies],
    )


def _defined(rates: np.ndarray) -> np.ndarray:
    """A context in which nobody has the result counts for nothing, unless all are so."""
    return np.where(np.isnan(rates).all(axis=-1, keepdims=True), np.nan, np.nan_to_num(rates))


def _patterns(n_tests: int, chosen: list[int], k: int) -> tuple[np.ndarray, bool]:
    """The patterns that a scheme calls positive, or if they are fewer, those that it calls negative."""
    n = len(chosen)
    sides = {True: range(k, n + 1), False: range(k)}
    sizes = {side: sum(math.comb(n, m) for m in numbers) for side, numbers in sides.items()}
    side = sizes[True] <= sizes[False]
    if sizes[side] > _MAX_PATTERNS:
        raise ModelError(
            f"{k} of {n} tests is a sum over {sizes[side]:,} patterns; the limit is {_MAX_PATTERNS:,}."
        )
    patterns = np.full((sizes[side], n_tests), MISSING, dtype=np.int8)
    patterns[:, chosen] = 0
    for row, positives in enumerate(subset for m in sides[side] for subset in combinations(chosen, m)):
        patterns[row, list(positives)] = 1
    return patterns, side


def _of_pairs(
    estimates: Estimates, wanted: list[tuple[Label, Label, Label]], combine: Callable[..., np.ndarray]
) -> Labelled:
    """Each label of `wanted`, from the two rates that follow it."""
    plan, found, varies = estimates.quantities.layout.plan, {}, []
    for label, *rates in wanted:
        for stratum, first, second in estimates.paired(*rates):
            with np.errstate(divide="ignore", invalid="ignore"):
                found[label._replace(stratum=stratum)] = combine(label.parameter, first, second)
            varies.append(any(plan.varies(plan.slots.index(rate)) for rate in rates))
    return Labelled(list(found), np.stack(list(found.values()), axis=-1), varies)


def difference(estimates: Estimates, a: str, b: str) -> Labelled:
    for test in (a, b):
        validate.position("test", test, estimates.quantities.layout.plan.table.tests)
    if a == b:
        raise ModelError(f"A difference needs two different tests, not {a!r} twice.")
    wanted = [
        (Label(f"{name}_difference", f"{a}:{b}"), Label(name, a), Label(name, b)) for name in ACCURACIES
    ]
    return _of_pairs(estimates, wanted, lambda _, first, second: first - second)


def likelihood_ratios(estimates: Estimates) -> Labelled:
    wanted = [
        (Label(name, test), Label("sensitivity", test), Label("specificity", test))
        for name in ("lr_positive", "lr_negative")
        for test in estimates.quantities.layout.plan.table.tests
    ]
    return _of_pairs(
        estimates, wanted, lambda name, se, sp: se / (1 - sp) if name == "lr_positive" else (1 - se) / sp
    )
