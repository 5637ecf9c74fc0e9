"""A prior in an expert's words: from the form to its table in an analysis file, and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from lcm_pymc._app.fields import FieldError, Form, number
from lcm_pymc._spec.priors import Prior, log_kernel

#: Each way of stating one, with the words before its numbers.
STATEMENTS = {
    "": ("No idea: every value is as likely", ()),
    "from_mode": ("My best guess, and a limit", ("Most likely", "95% sure that it is above (or below)")),
    "from_quantiles": ("A range that I am 95% sure of", ("From", "To")),
    "from_interval": ("A plausible range (mean ± 2 SD)", ("From", "To")),
    "from_counts": ("Counts from an earlier study", ("This many", "Out of")),
    "beta": ("A Beta distribution", ("a", "b")),
    "fixed": ("Known exactly", ("Value",)),
}
CHOICES = {kind: label for kind, (label, _) in STATEMENTS.items()}
_WIDTH, _HEIGHT = 200, 40


def statement(form: Form, field: str) -> str:
    return form[field] if form.get(field) in STATEMENTS else ""


def value(form: Form, field: str) -> Any:
    """None for the flat prior."""
    kind = statement(form, field)
    fields = [f"{field}-{kind}{i}" for i in range(len(STATEMENTS[kind][1]))]
    x = [number(form, name, whole=kind == "from_counts") for name in fields]
    for name, given in zip(fields, x):
        if given > 1 and kind not in ("from_counts", "beta"):
            raise FieldError(name, f"This must be from 0 to 1. For a percentage, add the sign: {given:g}%.")
    if kind == "from_mode":
        return {kind: x[0], "above" if x[1] < x[0] else "below": x[1]}
    if kind == "from_quantiles":
        return {kind: [[0.025, x[0]], [0.975, x[1]]]}
    return None if not kind else x[0] if kind == "fixed" else {kind: x}


def form_of(given: Any, field: str) -> Form:
    match given:
        case int() | float():
            kind, x = "fixed", [given]
        case {"from_mode": mode, "above": limit} | {"from_mode": mode, "below": limit}:
            kind, x = "from_mode", [mode, limit]
        case {"from_quantiles": [[_, lower], [_, upper]]}:
            kind, x = "from_quantiles", [lower, upper]
        case {"from_interval": [*x]} | {"from_counts": [*x]} | {"beta": [*x]}:
            kind = next(name for name in STATEMENTS if name in given)
        case _:
            return {}
    return {field: kind} | {f"{field}-{kind}{i}": str(own) for i, own in enumerate(x)}


def drawn(prior: Prior | float) -> dict[str, str]:
    """The outline of its density from 0 to 1, as the points of a polygon, and the same in words."""
    x = np.linspace(0.0005, 0.9995, 400)
    if isinstance(prior, Prior):
        lower, median, upper = prior.quantile([0.025, 0.5, 0.975])
        logs, words = log_kernel(prior, x), f"Median {median:.3g}, 95% from {lower:.3g} to {upper:.3g}"
    else:
        logs, words = -(((x - prior) * 300) ** 2), f"Fixed at {prior:g}"
    points = np.column_stack([x * _WIDTH, _HEIGHT * (1 - 0.95 * np.exp(logs - logs.max()))])
    return {
        "points": " ".join(f"{a:.1f},{b:.1f}" for a, b in [(0, _HEIGHT), *points, (_WIDTH, _HEIGHT)]),
        "words": words,
    }
