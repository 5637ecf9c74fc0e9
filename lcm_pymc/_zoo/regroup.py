"""Divide subjects into strata by their covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from lcm_pymc._data.diagnostic_data import DiagnosticData
from lcm_pymc._errors import ModelError
from lcm_pymc._model.design import numeric_columns


def split_by_age(data: DiagnosticData, periods: Sequence[str], cutoff: float) -> DiagnosticData:
    """The same subjects as "young" (the periods sum to at most `cutoff`) and "old", keeping their origin."""
    table = data._table
    if table.strata:
        raise ModelError("These data already have strata. Fit them as they are, with latent_class_model.")
    old = numeric_columns(table, periods, "The split by age").sum(axis=1) > cutoff + 1e-9
    if not 0 < table.counts[old].sum() < table.n_subjects:
        raise ModelError(f"A cutoff of {cutoff:g} puts every subject in one group. Choose another.")
    strata = ("young", "old")
    split = replace(table, stratum=old.astype("int64"), strata=strata, stratum_columns={"age_group": strata})
    return DiagnosticData(split, data._origin)
