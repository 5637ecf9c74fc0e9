"""One self-contained HTML page about a fit."""

from __future__ import annotations

import os
from collections.abc import Mapping
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from lcm_pymc._data.wording import counted
from lcm_pymc._files import replacing
from lcm_pymc._report import alternatives, data, diagnostics, estimates, influence, methods, model, stard
from lcm_pymc._report.blocks import Section
from lcm_pymc._results.display import count_subjects
from lcm_pymc._results.fit import Fit


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    title: str | None,
    compare: Mapping[str, Fit],
    priors: Mapping[str, Fit],
) -> None:
    rivals = alternatives.beside(fit, compare, "compare", "This model")
    refits = alternatives.beside(fit, priors, "priors", "These priors")
    with replacing(path) as draft:  # first, so that a bad path is refused before the work
        draft.write_text(_page(fit, title, rivals, refits), encoding="utf-8")


def _page(fit: Fit, title: str | None, rivals: dict[str, Fit], refits: dict[str, Fit]) -> str:
    crosstab = data.crosstab(fit.data._table)
    changes = list(alternatives.changes(fit, refits).values())
    sections = [
        Section("warnings", "Warnings", estimates.warnings(fit, rivals, refits)),
        Section("estimates", "Estimates", estimates.blocks(fit)),
        Section("data", "Data", data.blocks(fit, crosstab)),
        Section("model", "Model", model.blocks(fit)),
        Section("priors", "Priors", influence.blocks(fit)),
        Section("convergence", "Convergence", diagnostics.convergence(fit)),
        Section("checks", "Predictive checks", diagnostics.predictive(fit)),
        Section("comparison", "Model comparison", alternatives.comparison(fit, rivals)),
        Section(
            "alternatives",
            "Alternative priors" if set(changes) == {"priors"} else "Alternative fits",
            alternatives.other_priors(fit, refits),
        ),
        Section("methods", "Methods", methods.blocks(fit, rivals, changes)),
    ]
    items = stard.items(fit, crosstab, "priors" in changes)
    sections.append(Section("stard", "STARD-BLCM", stard.blocks(items)))
    facts = [count_subjects(fit.data), counted(len(fit.data.tests), "test")]
    facts += [counted(len(fit.data.strata), "stratum", "strata")] * bool(fit.data.strata)
    folder = files(__name__)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string((folder / "report.html").read_text(encoding="utf-8")).render(
        title=title or "Latent class analysis of diagnostic tests",
        source=fit.data._origin.name,
        facts=facts,
        synthetic=fit.data.synthetic,
        sections=[section for section in sections if section.blocks],
        items=items,
        version=fit._posterior.versions.get("lcm-pymc", ""),
        seed=fit.random_seed,
        style=Markup((folder / "report.css").read_text(encoding="utf-8")),
    )
