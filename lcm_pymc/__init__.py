"""Latent class models for diagnostic tests without a gold standard, on PyMC."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lcm_pymc._errors import DataError, LatentClassWarning, ModelError
from lcm_pymc._version import __version__

# Names load on first use, so that the command line answers without importing PyMC.
_HOMES = {
    "_data.diagnostic_data": ["DiagnosticData"],
    "_data.read": ["read_data"],
    "_spec.priors": ["Beta", "Gamma", "HalfNormal", "LogitNormal", "Normal", "Uniform"],
    "_spec.rates": ["Catalytic", "Hierarchical", "PerStratum", "Regression", "RiskFunction"],
    "_spec.structure": ["Covariance", "RandomEffect", "Verification"],
    "_model.build": ["latent_class_model"],
    "_sampling.run": ["fit"],
    "_results.fit": ["Fit"],
    "_results.storage": ["load"],
    "_results.compare": ["compare"],
    "_results.classical": ["reference_accuracy"],
    "_results.mle": ["MaximumLikelihood", "mle"],
    "_results.refit": ["compare_priors", "covariance_sweep"],
    "_checks.check": ["Check"],
    "_checks.identifiability": ["Identifiability", "identifiability"],
    "_studies.simulate": ["FollowUp", "simulate", "study_design"],
    "_studies.study": ["Scenario", "Study", "study"],
    "_studies.planning": ["SampleSize", "sample_size"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "models", "plots"):
        return import_module(f"{__name__}.{name}")
    if name in _MODULE_OF:
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
