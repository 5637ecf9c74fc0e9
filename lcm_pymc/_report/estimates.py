"""The opening of the report: the warnings, and then the estimates."""

from __future__ import annotations

from collections.abc import Mapping

from lcm_pymc import plots
from lcm_pymc._checks.fitted import Fitted, posterior_of
from lcm_pymc._model.plan import Label
from lcm_pymc._posterior.summary import describe
from lcm_pymc._report import measured, surveys
from lcm_pymc._report.blocks import LOST, Block, Finding, Table, Text, plot, verdict
from lcm_pymc.plots._choose import main_rates
from lcm_pymc.plots._words import averaging, decimals, estimate, family_name, is_probability, number

#: Rows of one family of estimates. Predictive values are many, and follow from the rest.
_MOST_ROWS, _MOST_PREDICTIVE = 1000, 30


def warnings(fit: Fitted, rivals: Mapping[str, Fitted], refits: Mapping[str, Fitted]) -> list[Block]:
    found: list[Block] = [verdict(check) for check in fit.warnings]
    if not found:
        message = (
            "The checks of convergence, identifiability, fit and priors found nothing. They cannot show that "
            "the model's assumptions are true."
        )
        found.append(Finding("No warnings", message, "passed"))
    if not (pooling := fit.checks.get("pooling", fit.checks["convergence"])).assessed:
        found.append(verdict(pooling, "Priors of the strata"))
    if posterior_of(fit).extended:
        message = (
            "Variables or potentials were added to the PyMC model. The estimates include them, but this "
            "report cannot describe them: its formulas, priors and predictive checks cover only the model as "
            "built."
        )
        found.append(Finding("The model was extended", message, "neutral"))
    if posterior_of(fit).problem.plan.function_lost:
        message = f"{LOST.format('whatever needs the likelihood')} The verdicts are those saved with the fit."
        found.append(Finding("Part of this report is missing", message, "neutral"))
    if any(other.warnings for other in (*rivals.values(), *refits.values()) if other is not fit):
        found.append(
            Text("Some of the other fits in this report carry warnings, listed beside them.", "aside")
        )
    return found


def blocks(fit: Fitted) -> list[Block]:
    plan = posterior_of(fit).problem.plan
    families = [variable.name for variable in posterior_of(fit).problem.quantities.variables]
    rates = main_rates(posterior_of(fit).problem.quantities.labels)
    found: list[Block] = [
        plot(plots.forest, fit, "Forest plot of sensitivity, specificity and prevalence"),
        _table(fit, "Accuracy and prevalence", rates, _MOST_ROWS),
    ]
    if others := [name for name in families if name not in (*rates, "ppv", "npv", "infected")]:
        found.append(_table(fit, "Other estimates", others, _MOST_ROWS))
    if plan.columns:
        message = (
            f"{averaging([plan])} A coefficient or an odds ratio is for one unit of its term, as written."
        )
        found.append(Text(message, "aside"))
    found += [*measured.estimates(fit), *surveys.estimates(fit)]
    if not plan.accuracies(0):
        return found
    return [
        *found,
        plot(plots.predictive_values, fit, "Predictive values against prevalence"),
        _table(fit, "Predictive values at this study's prevalence", ["ppv", "npv"], _MOST_PREDICTIVE),
    ]


def summaries(fit: Fitted, labels: list[Label]) -> list[list[str]]:
    """For each label, the median with its 95% interval, the mean and the standard deviation."""
    posterior = posterior_of(fit)
    position = posterior.problem.quantities.position
    draws = posterior.values[..., [position[label] for label in labels]].reshape(-1, len(labels))
    rows = []
    for label, (mean, sd, median, lower, upper) in zip(labels, describe(draws, "eti", 0.95).to_numpy()):
        places, bounded = decimals(lower, upper), is_probability(label.parameter)
        moments = [number(mean, places, probability=bounded), number(sd, places)] if sd else ["", ""]
        rows.append([estimate(median, lower, upper, probability=bounded), *moments])
    return rows


def _table(fit: Fitted, caption: str, families: list[str], most: int) -> Table:
    rows, cuts = [], []
    for family in families:
        labels = [label for label in posterior_of(fit).problem.quantities.shown if label.parameter == family]
        # Strata are left out before tests are.
        order = {stratum: s for s, stratum in enumerate([None, *fit.data.strata])}
        kept = set(sorted(labels, key=lambda label: order[label.stratum])[:most])
        if len(kept) < len(labels):
            cuts.append(f"{family_name(family)}: {most:,} of {len(labels):,} rows, from the first strata.")
        labels = [label for label in labels if label in kept]
        rows.append([family_name(family)])
        rows += [[label.detail or "Overall", *cells] for label, cells in zip(labels, summaries(fit, labels))]
    cut = " ".join([*cuts, "Fit.summary() has them all."]) if cuts else ""
    return Table(caption, ["", "Median (95% interval)", "Mean", "SD"], rows, cut=cut)
