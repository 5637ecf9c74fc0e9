"""What `lcm fit` and `lcm check` say on standard error, before and after the table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from lcm_pymc._analysis.read import ORIGINAL, Analysis
from lcm_pymc._cli.console import Console
from lcm_pymc._cli.tables import as_text
from lcm_pymc._data.wording import counted
from lcm_pymc._model.problem import Problem
from lcm_pymc._spec.priors import Prior
from lcm_pymc._spec.structure import ACCURACIES

if TYPE_CHECKING:
    from lcm_pymc._results.fit import Fit

_MOST_ROWS = 30
#: The checks word their advice for Python. This is how a user of the shell follows it.
_IN_A_FILE = {
    "Covariance(": 'Covariance is `covariance = ["a", "b"]` under [[model.dependence]]',
    "Regression(": 'Regression is `{ regression = "formula" }`, as the value of a rate',
    "Verification(": 'Verification is `test = "NAME"` under [model.verification]',
    "Hierarchical": "Hierarchical is `{ hierarchical = true }`, as the value of a rate",
    "PerStratum": "PerStratum is `sensitivity = { per_stratum = true }` under [model.tests.NAME]",
}


def understood(analysis: Analysis, console: Console, quiet: bool) -> None:
    """Echo the data and the model. Even when `quiet`, say whatever the reader decided or left out."""
    data = analysis.problem.data
    if quiet:
        if data.synthetic:
            console.say("Note: The data are SYNTHETIC, not real subjects.")
        for why, number in data._origin.excluded.items():
            console.say(f"Left out: {counted(number, 'subject')} with {why}.")
        for note in data._origin.notes:
            console.tell(f"Note: {note}")
        return
    if analysis.title:
        console.say(analysis.title)
        console.tell()
    console.tell(f"{data!r}\n")
    console.tell("\n".join(["Model:", *(f"  {line}" for line in _declared(analysis.problem)), ""]))


def _declared(problem: Problem) -> Iterator[str]:
    def shown(rate: Any) -> str:
        return f"fixed at {rate}" if isinstance(rate, int | float) else repr(rate)

    spec, data = problem.spec, problem.data
    each = " in each stratum" if data.strata and isinstance(spec.prevalence, Prior) else ""
    yield f"prevalence{each}: {shown(spec.prevalence)}"
    for status, name in enumerate(ACCURACIES):
        tests_with: dict[str, list[str]] = {}
        for test in data.tests:
            tests_with.setdefault(shown(spec.accuracy(status, test)), []).append(test)
        for rate, tests in tests_with.items():
            yield f"{name} of {', '.join(tests)}: {rate}"
    yield f"dependence: {', '.join(map(repr, spec.dependence)) or 'none, given true status'}"
    if spec.verification or data._table.truth_column:
        yield f"verification: {spec.verification or 'ignorable'}"
    if spec.better_than_chance:
        yield f"better than chance: {', '.join(data.tests[i] for i in problem.plan.better_than_chance)}"
    if unused := [name for name in data.covariates if name not in problem.plan.columns]:
        yield f"covariates that it does not use: {', '.join(unused)}"


def under_priors(fit: Fit, others: Mapping[str, Fit], options: Mapping[str, Any], console: Console) -> None:
    """Each rate's mean and interval, with a column for each set of priors."""
    from lcm_pymc._results.change import change

    options = {key: value for key, value in options.items() if key != "at"}
    cells: dict[tuple[str, ...], dict[int, str]] = {}
    fits = {ORIGINAL: fit, **others}
    for column, one in enumerate(fits.values()):
        for row in one.summary(**options).itertuples():
            if row.parameter in ("prevalence", "population_prevalence", *ACCURACIES):
                label = tuple(x for x in (row.parameter, row.test, row.stratum, row.term) if pd.notna(x))
                cells.setdefault(label, {})[column] = f"{row.mean:.4f} ({row.lower:.4f}, {row.upper:.4f})"
    shown = list(cells)[:_MOST_ROWS]
    table = pd.DataFrame(
        {"": [", ".join(label) for label in shown]}
        | {name: [cells[label].get(column) for label in shown] for column, name in enumerate(fits)}
    )
    averaged = ", averaged over the sample's covariates" if fit._posterior.problem.plan.columns else ""
    console.tell(f"\nMeans and intervals under alternative priors{averaged}:\n{as_text(table)}")
    if len(cells) > len(shown):
        console.tell(f"... and {len(cells) - len(shown)} more rows, which --report shows.")
    for name, other in others.items():
        if change(fit._posterior, other._posterior) == "model":
            console.say(f"Note: {name!r} changes the model, not only its priors.")


def beside_rivals(fit: Fit, rivals: Mapping[str, Fit], console: Console) -> None:
    from lcm_pymc._results.compare import compare

    columns = ["model", "n_parameters", "dic", "elpd_loo", "elpd_diff", "elpd_diff_se", "bayes_p"]
    table = compare({ORIGINAL: fit, **rivals}).reset_index()[columns]
    console.tell(f"\nRival models, best first by elpd_loo:\n{as_text(table)}")


def findings(fit: Fit, others: Mapping[str, Mapping[str, Fit]], console: Console) -> None:
    """The fit's warnings in full, and the codes of those of each kind of alternative."""
    for kind, fits in others.items():
        for name, other in fits.items():
            if codes := [str(finding.code) for finding in other.warnings]:
                console.say(f"Note: The {kind} {name!r} gave warnings: {', '.join(codes)}.")
    for finding in fit.warnings:
        console.tell()
        console.say(finding._sentence)
        if "prevalence=Hierarchical()" in finding.message:
            console.say("With a data file, add --pool, and leave out --sampler gibbs.")
        if hints := [hint for word, hint in _IN_A_FILE.items() if word in finding.message]:
            console.say(f"In an analysis file, which `lcm init` starts, {' and '.join(hints)}.")
