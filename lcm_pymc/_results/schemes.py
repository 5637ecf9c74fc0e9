"""Numbers derived from accuracies: testing schemes, differences and likelihood ratios."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lcm_pymc._data.table import MISSING
from lcm_pymc._errors import ModelError
from lcm_pymc._model.likelihood import Rows, row_cost
from lcm_pymc._model.ops import NUMPY, batches
from lcm_pymc._model.plan import Label
from lcm_pymc._model.problem import Problem
from lcm_pymc._results.posterior import Posterior
from lcm_pymc._spec import validate
from lcm_pymc._spec.structure import ACCURACIES

_MAX_PATTERNS = 5000
Labelled = tuple[list[Label], np.ndarray]


def scheme(posterior: Posterior, rule: str | int, tests: Sequence[str] | None) -> Labelled:
    """Accuracy and predictive values of calling a subject positive when at least k of some tests are."""
    problem = posterior.problem
    plan, layout, quantities = problem.plan, problem.cells, problem.quantities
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
    slots = {**dict(zip(ACCURACIES, needed)), **dict.fromkeys(["ppv", "npv"], (0, *needed[0], *needed[1]))}
    variables = [quantities.by_stratum(name, None, [item], [slots[name]], lambda ops, x: x) for name in slots]

    theta, values = posterior.theta, []
    for batch in batches(len(theta), len(patterns) * len(layout.where) * row_cost(plan)):
        cells = layout(NUMPY, theta[batch])
        listed = rows.by_class(NUMPY, cells)[1].reshape(len(cells), -1, len(patterns), 2).sum(axis=2)
        positive = np.clip(listed if are_positive else 1 - listed, 0, 1)
        se, sp, p = positive[..., 0], 1 - positive[..., 1], cells[:, layout.where[:, 0]]
        mean = quantities.stratum_means
        with np.errstate(invalid="ignore"):
            ppv = mean(p * se) / mean(p * se + (1 - p) * (1 - sp))
            npv = mean((1 - p) * sp) / mean((1 - p) * sp + p * (1 - se))
        by_stratum = (mean(se), mean(sp), ppv, npv)
        values.append(np.hstack([variable.compute(NUMPY, x) for variable, x in zip(variables, by_stratum)]))
    labels = [label for variable in variables for label in variable.labels]
    return labels, np.vstack(values).reshape(*posterior.values.shape[:2], -1)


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


def _paired(problem: Problem, first: Label, second: Label) -> list[tuple[str | None, int, int]]:
    """Two values' positions in each stratum, or once if both are shared."""
    position = problem.quantities.position
    if first in position and second in position:
        return [(None, position[first], position[second])]

    def within(label: Label, stratum: str) -> int:
        return position[label if label in position else label._replace(stratum=stratum)]

    return [
        (stratum, within(first, stratum), within(second, stratum)) for stratum in problem.plan.table.strata
    ]


def difference(posterior: Posterior, a: str, b: str) -> Labelled:
    for test in (a, b):
        validate.position("test", test, posterior.problem.plan.table.tests)
    if a == b:
        raise ModelError(f"A difference needs two different tests, not {a!r} twice.")
    found = {
        Label(f"{name}_difference", f"{a}:{b}", stratum): posterior.values[..., i] - posterior.values[..., j]
        for name in ACCURACIES
        for stratum, i, j in _paired(posterior.problem, Label(name, a), Label(name, b))
    }
    return list(found), np.stack(list(found.values()), axis=-1)


def likelihood_ratios(posterior: Posterior) -> Labelled:
    found = {}
    for name in ("lr_positive", "lr_negative"):
        for test in posterior.problem.plan.table.tests:
            for stratum, i, j in _paired(
                posterior.problem, *(Label(accuracy, test) for accuracy in ACCURACIES)
            ):
                se, sp = posterior.values[..., i], posterior.values[..., j]
                with np.errstate(divide="ignore", invalid="ignore"):
                    found[Label(name, test, stratum)] = (
                        se / (1 - sp) if name == "lr_positive" else (1 - se) / sp
                    )
    return list(found), np.stack(list(found.values()), axis=-1)
