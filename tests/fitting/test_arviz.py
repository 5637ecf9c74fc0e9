"""ArviZ's own functions on our objects."""

import itertools
import pickle

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import Z, table_of

import lcm_pymc as lcm
from lcm_pymc._base.arviz import LEGACY
from lcm_pymc._posterior import dashboard

QUICK = {"draws": 250, "tune": 200, "random_seed": 1, "progressbar": False, "checks": False}


@pytest.fixture(scope="module")
def stratified(three_tests):
    """Four variables that each have a dim of their own beside `stratum`."""
    model = lcm.latent_class_model(
        three_tests,
        sensitivity=lcm.PerStratum(lcm.Beta(6, 2)),
        specificity=lcm.PerStratum(lcm.Beta(9, 1)),
        dependence=[lcm.Covariance("a", "b"), lcm.Covariance("a", "c")],
    )
    return lcm.fit(model, **QUICK)


@pytest.fixture(scope="module")
def whole(three_tests_fit):
    return three_tests_fit.to_arviz()


def assert_labelled_as_ours(fit, idata, names=None):
    theirs = az.summary(idata, var_names=names, kind="stats", round_to="none")["mean"]
    ours = fit.summary()
    ours = ours[ours["parameter"].isin(names or ours["parameter"])]
    assert len(ours)
    for row in ours.itertuples():
        label = f"{row.parameter}[{', '.join(x for x in (row.test, row.stratum) if isinstance(x, str))}]"
        assert theirs[label] == pytest.approx(row.mean), label


def test_the_default_summary_labels_every_number_rightly(stratified, three_tests_fit):
    assert stratified.idata.posterior["sensitivity"].dims == ("chain", "draw", "test", "stratum")
    for fit in (stratified, three_tests_fit):
        assert_labelled_as_ours(fit, fit.idata)


def test_to_arviz_is_labelled_rightly_in_any_order(stratified):
    idata = stratified.to_arviz(["posterior"])
    assert not [name for name in idata.posterior.data_vars if name.endswith("_parameters")]
    for names in itertools.permutations(["prevalence", "sensitivity", "covs"]):
        assert_labelled_as_ours(stratified, idata, [*names, "covc"])


_OLD = ["plot_trace", "plot_forest", "plot_pair", "plot_dist_comparison"]
_NEW = ["plot_trace", "plot_forest", "plot_pair", "plot_prior_posterior", "plot_psense_dist"]


@pytest.mark.parametrize("name", _OLD if LEGACY else _NEW)
def test_plots_of_parameters(three_tests, name):
    idata = lcm.fit(lcm.latent_class_model(three_tests, prevalence=lcm.Beta(2, 2)), **QUICK).to_arviz()
    getattr(az, name)(idata, var_names=["prevalence"])
    assert any(axes.has_data() for axes in plt.gcf().axes)
    plt.close("all")


@pytest.mark.parametrize(
    "name", ["plot_energy", *(["plot_ppc"] if LEGACY else ["plot_ppc_interval", "plot_ppc_rootogram"])]
)
def test_plots_of_the_sampler_and_the_replicates(whole, name):
    getattr(az, name)(whole, **{"num_pp_samples": 20} if name == "plot_ppc" else {})
    assert any(axes.has_data() for axes in plt.gcf().axes)
    plt.close("all")


def test_loo_and_compare_are_by_subject(three_tests):
    models = {"free": {}, "wrong": {"sensitivity": 0.99}}
    fits = {
        name: lcm.fit(lcm.latent_class_model(three_tests, **given), **QUICK) for name, given in models.items()
    }
    table = az.compare({name: fit.to_arviz(["log_likelihood"]) for name, fit in fits.items()})
    assert list(table.index) == ["free", "wrong"]
    assert (table["se"] > 1).all()
    elpd = table["elpd_loo" if LEGACY else "elpd"]
    assert elpd["free"] == pytest.approx(fits["free"].criteria()["elpd_loo"], abs=0.05 if LEGACY else 5)


def test_power_scaling_finds_the_prior_that_matters():
    model = lcm.latent_class_model(table_of("a", [30, 70]), sensitivity=lcm.Beta(40, 10), specificity=1.0)
    fit = lcm.fit(model, **QUICK)
    idata = fit.to_arviz()
    np.testing.assert_allclose(
        idata.log_prior["sensitivity"].to_numpy().ravel(), stats.beta.logpdf(fit.draws("sensitivity"), 40, 10)
    )
    scaled = (az.psens if LEGACY else az.psense)(idata)
    assert float(scaled["sensitivity"].squeeze()) > 0.05


def test_predictive_counts_follow_the_beta_binomial():
    model = lcm.latent_class_model(
        table_of("a", [3, 7]), prevalence=lcm.Beta(2, 6), sensitivity=1.0, specificity=1.0
    )
    idata = lcm.fit(
        model, sampler="gibbs", draws=1000, random_seed=1, progressbar=False, checks=False
    ).to_arviz()
    assert idata.observed_data["counts"].to_series().to_dict() == {"+": 3, "-": 7}
    for group, a, b in [(idata.prior_predictive, 2, 6), (idata.posterior_predictive, 5, 13)]:
        positives, law = group["counts"].sel(row="+").to_numpy().ravel(), stats.betabinom(10, a, b)
        assert positives.mean() == pytest.approx(law.mean(), abs=Z * law.std() / np.sqrt(4000))
        assert (positives == 2).mean() == pytest.approx(law.pmf(2), abs=Z * 0.5 / np.sqrt(4000))


@pytest.mark.parametrize(("n_tests", "rows"), [(2, 4), (13, 14)])
def test_replicates_keep_every_subject_with_covariates_or_many_tests(n_tests, rows):
    rng = np.random.default_rng(1)
    x = rng.normal(size=1100)
    diseased = rng.random(1100) < stats.logistic.cdf(x)
    frame = pd.DataFrame(rng.random((1100, n_tests)) < np.where(diseased, 0.9, 0.1)[:, None]).add_prefix("t")
    data = lcm.read_data(frame.assign(x=x), tests=list(frame), covariates=["x"])
    model = lcm.latent_class_model(data, prevalence=lcm.Regression("x"))
    idata = lcm.fit(model, **QUICK | {"draws": 25}).to_arviz(["posterior_predictive", "observed_data"])
    counts, seen = idata.posterior_predictive["counts"], idata.observed_data["counts"]
    assert seen.size == rows
    assert (counts.sum("row") == 1100).all()
    assert (abs(counts.mean(["chain", "draw"]) - seen) < Z * np.sqrt(seen + 2)).all()


def test_selective_testing_is_pointed_out():
    frame = pd.DataFrame({"a": [1, 1, 0], "b": [1, 0, None], "n": [30, 10, 60]})
    fit = lcm.fit(lcm.latent_class_model(lcm.read_data(frame, count="n")), **QUICK)
    with pytest.warns(lcm.LatentClassWarning, match="Whether 'b' is missing depends on other results"):
        fit.to_arviz()


def test_the_budget_thins_and_then_refuses(three_tests_fit, monkeypatch):
    monkeypatch.setattr(dashboard, "BUDGET", 1e7)
    with pytest.warns(lcm.LatentClassWarning, match="one draw in 5 is kept"):
        idata = three_tests_fit.to_arviz()
    assert sum(idata[name].nbytes for name in dashboard.GROUPS) <= 1e7
    kept = three_tests_fit.idata.posterior["prevalence"].sel(draw=idata.log_likelihood["draw"])
    np.testing.assert_array_equal(idata.posterior["prevalence"], kept)
    monkeypatch.setattr(dashboard, "BUDGET", 2e6)
    with pytest.raises(lcm.ModelError, match=r"Ask for groups=\['posterior', .*'log_prior'\]"):
        three_tests_fit.to_arviz()
    assert three_tests_fit.to_arviz(dashboard.GROUPS[:-1]).posterior.sizes["draw"] >= 250
    with pytest.raises(lcm.ModelError, match="Did you mean 'prior'"):
        three_tests_fit.to_arviz(["priors"])


def test_a_fit_survives_pickle_with_a_lambda():
    frame = pd.DataFrame({"a": [1, 0, 1, 0], "age": [1, 1, 3, 3], "n": [10, 40, 25, 25]})
    data = lcm.read_data(frame, tests=["a"], covariates=["age"], count="n")
    risk = lcm.RiskFunction(lambda age, rate: 1 - pm.math.exp(-rate * age), priors={"rate": lcm.Gamma(1, 1)})
    fit = lcm.fit(lcm.latent_class_model(data, prevalence=risk, sensitivity=0.9, specificity=0.95), **QUICK)
    assert fit.idata.posterior.sizes["draw"] == 250
    again = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(again.summary(at={"age": 2}), fit.summary(at={"age": 2}))
    assert repr(again) == repr(fit)
    assert "sensitivity of a: fixed at 0.9" in repr(again)
    assert set(again.model.named_vars) == set(fit.model.named_vars)
