"""One self-contained HTML page about a fit."""

from __future__ import annotations

import os
from collections.abc import Mapping
from importlib.resources import files

import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from lcm_pymc._base.files import replacing
from lcm_pymc._checks.fitted import Fitted, posterior_of
from lcm_pymc._data.diagnostic_data import count_subjects, origin_of, table_of
from lcm_pymc._data.wording import counted
from lcm_pymc._engine.settings import EXTERNAL
from lcm_pymc._report import (
    alternatives,
    data,
    diagnostics,
    estimates,
    influence,
    measured,
    methods,
    model,
    stard,
    surveys,
)
from lcm_pymc._report.blocks import Section


def write_report(
    fit: Fitted,
    path: str | os.PathLike[str],
    title: str | None,
    compare: Mapping[str, Fitted],
    priors: Mapping[str, Fitted],
    population: pd.DataFrame | None,
    leave_out: str,
) -> None:
    rivals = alternatives.beside(fit, compare, "compare", "This model")
    refits = alternatives.beside(fit, priors, "priors", "These priors")
    with replacing(path) as draft:  # first, so that a bad path is refused before the work
        draft.write_text(_page(fit, title, rivals, refits, population, leave_out), encoding="utf-8")


def _page(
    fit: Fitted,
    title: str | None,
    rivals: dict[str, Fitted],
    refits: dict[str, Fitted],
    population: pd.DataFrame | None,
    leave_out: str,
) -> str:
    table = table_of(fit.data)
    crosstab = (measured.crosstab if table.readings else data.crosstab)(table)
    changes = list(alternatives.changes(fit, refits).values())
    sections = [
        Section("warnings", "Warnings", estimates.warnings(fit, rivals, refits)),
        Section("estimates", "Estimates", [*surveys.population(population), *estimates.blocks(fit)]),
        Section("data", "Data", data.blocks(fit, crosstab)),
        Section("model", "Model", model.blocks(fit)),
        Section("priors", "Priors", influence.blocks(fit)),
        Section("convergence", "Convergence", diagnostics.convergence(fit)),
        Section("checks", "Predictive checks", diagnostics.predictive(fit)),
        Section("comparison", "Model comparison", alternatives.comparison(fit, rivals, leave_out)),
        Section(
            "alternatives",
            "Alternative priors" if set(changes) == {"priors"} else "Alternative fits",
            alternatives.other_priors(fit, refits),
        ),
        Section(
            "methods",
            "Methods",
            methods.blocks(
                fit, rivals, changes, leave_out, "" if population is None else population.attrs["method"]
            ),
        ),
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
        source=origin_of(fit.data).name,
        facts=facts,
        synthetic=fit.data.synthetic,
        sections=[section for section in sections if section.blocks],
        items=items,
        version=posterior_of(fit).versions.get("lcm-pymc", ""),
        seed=fit.random_seed,
        external=posterior_of(fit).settings.sampler == EXTERNAL,
        style=Markup((folder / "report.css").read_text(encoding="utf-8")),
    )
