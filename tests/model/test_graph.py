"""The PyMC model is generative: interventions act, and prior draws are of the prior."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.model_graph import ModelGraph
from support import Z, table_of

import lcm_pymc as lcm

N = 200_000


def large(tests="ab", strata=("north", "south")):
    counts = [N // 2 ** len(tests)] * 2 ** len(tests)
    return table_of(tests, dict.fromkeys(strata, counts) if strata else counts)


def shares(model, **values):
    """The share of each pattern among the subjects of one simulated study, after an intervention."""
    changed = pm.do(model, {name: np.array(value) for name, value in values.items()})
    counts = pm.draw(changed["counts"], random_seed=1, mode="FAST_COMPILE")
    return pd.Series(counts / N, index=changed.coords["row"])


def near(share):
    return pytest.approx(share, abs=Z * np.sqrt(share * (1 - share) / N))


def parents(model):
    return {name: set(found) for name, found in ModelGraph(model).make_compute_graph().items()}


@pytest.mark.parametrize("prevalence", [0.01, 0.99])
def test_named_rates_decide_the_counts(prevalence):
    model = lcm.latent_class_model(large())
    found = shares(model, prevalence=[prevalence, 0.5], sensitivity=[0.9, 0.8], specificity=[0.95, 0.7])
    assert found["north: + +"] == near(prevalence * 0.72 + (1 - prevalence) * 0.015)
    assert found["south: - +"] == near(0.5 * 0.08 + 0.5 * 0.285)


def test_fixed_tied_and_pooled_rates_can_be_set_stratum_by_stratum():
    model = lcm.latent_class_model(
        large(strata="xyz"),
        prevalence=lcm.Hierarchical(),
        sensitivity={"a": lcm.PerStratum(lcm.Beta(2, 1), tie=[["x", "y"]])},
        specificity=1.0,
    )
    sensitivity = [[0.9, 0.6, 0.3], [0.2, 0.5, 0.7]]
    found = shares(model, prevalence=[0.5, 0.4, 0.3], sensitivity=sensitivity, specificity=[0.9, 0.8])
    for stratum, p, a, b in zip("xyz", [0.5, 0.4, 0.3], *sensitivity):
        assert found[f"{stratum}: + +"] == near(p * a * b + (1 - p) * 0.02)


def test_a_covariance_can_be_set_within_its_bounds():
    model = lcm.latent_class_model(large(strata=()), dependence=[lcm.Covariance("a", "b", within="diseased")])
    rates = {"prevalence": 0.5, "sensitivity": [0.8, 0.7], "specificity": [1.0, 1.0]}
    assert shares(model, covs=[0.1], **rates)["+ +"] == near(0.5 * (0.56 + 0.1))
    with pytest.raises(lcm.ModelError, match="non-negative"):
        shares(model, covs=[0.2], **rates)
    with pytest.raises(lcm.ModelError, match=r"prevalence is 1\.5, which is no probability"):
        shares(model, **rates | {"prevalence": 1.5})


def by_age():
    rows = [(a, b, age, N // 4) for a in (1, 0) for b in (1, 0) for age in (10, 30)]
    frame = pd.DataFrame(rows, columns=["a", "b", "age", "n"])
    return lcm.read_data(frame, tests=["a", "b"], covariates=["age"], count="n")


def test_coefficients_mean_what_the_summary_reports():
    model = lcm.latent_class_model(by_age(), prevalence=lcm.Regression("age"))
    found = shares(model, prevalence_coef=[-2.0, 0.1], sensitivity=[1.0, 1.0], specificity=[1.0, 1.0])
    assert found["covariates 0: + +"] == near(1 / (1 + np.exp(1)))
    assert found["covariates 1: + +"] == near(1 / (1 + np.exp(-1)))


def test_an_intervention_changes_the_likelihood_too():
    model = lcm.latent_class_model(table_of("a", [30, 70]), sensitivity=0.9, specificity=0.8)
    changed = pm.do(model, {"prevalence": 0.25})
    density = changed.compile_fn(changed.observedlogp, inputs=[], mode="FAST_COMPILE")({})
    assert density == pytest.approx(30 * np.log(0.375) + 70 * np.log(0.625))


def test_explicit_statuses_follow_the_prevalence():
    model = lcm.latent_class_model(table_of("ab", [500] * 4), latent="explicit")
    changed = pm.do(model, {"prevalence": 0.1, "sensitivity": np.ones(2), "specificity": np.ones(2)})
    diseased, results = pm.draw([changed["diseased"], changed["results"]], random_seed=1, mode="FAST_COMPILE")
    assert diseased.mean() == pytest.approx(0.1, abs=Z * np.sqrt(0.09 / 2000))
    assert (results == diseased[:, None]).all()
    assert parents(model)["results"] == {"diseased", "sensitivity", "specificity"}


def test_the_drawn_graph_is_the_model():
    found = parents(
        lcm.latent_class_model(
            by_age(), prevalence=lcm.Regression("age"), dependence=[lcm.Covariance("a", "b")]
        )
    )
    assert found["counts"] == {"prevalence_coef", "sensitivity", "specificity", "covs", "covc"}
    assert found["prevalence_coef"] == {"normal_parameters"}
    assert found["prevalence"] == found["prevalence_odds_ratio"] == {"prevalence_coef"}
    assert found["covs"] == {"beta_parameters", "sensitivity"}
    assert found["ppv"] == {"prevalence_coef", "sensitivity", "specificity"}


def test_prior_draws_respect_constraints_across_vectors_without_a_numba_warning():
    model = lcm.latent_class_model(
        table_of("a", [3, 7]),
        sensitivity=lcm.Beta(1, 1),
        specificity=lcm.Uniform(0.5, 1),
        better_than_chance=True,
    )
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        prior = pm.sample_prior_predictive(2000, model=model, random_seed=1)
    assert not [x for x in raised if "object mode" in str(x.message)]
    se, sp = (prior.prior[name].to_numpy().ravel() for name in ("sensitivity", "specificity"))
    assert (se + sp > 1).all()
    # Uniform on a trapezium, whose centroid is at (11/18, 7/9).
    assert se.mean() == pytest.approx(11 / 18, abs=Z * se.std() / np.sqrt(2000))
    assert sp.mean() == pytest.approx(7 / 9, abs=Z * sp.std() / np.sqrt(2000))
    assert (prior.prior_predictive["counts"].sum("row") == 10).all()


def test_a_model_shows_its_priors_by_name():
    model = lcm.latent_class_model(table_of(["<b>", "c"], [5] * 4), sensitivity={"<b>": lcm.Beta(9, 2)})
    assert "sensitivity of <b>: Beta(9, 2)" in model.str_repr()
    assert "sensitivity of &lt;b&gt;: Beta(9, 2)" in model._repr_html_()
    with model:
        pm.Normal("mine")
    assert "have been added" in model._repr_html_()
    assert "mine ~ Normal" in model.str_repr()
