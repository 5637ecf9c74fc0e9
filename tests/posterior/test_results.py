"""What users ask of a fit, against formulas applied to its draws."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import Z, mcse, quick_fit, row, table_of

import lcm_pymc as lcm

COLUMNS = [
    "parameter",
    "test",
    "stratum",
    "term",
    "mean",
    "sd",
    "median",
    "lower",
    "upper",
    "ess_bulk",
    "ess_tail",
    "r_hat",
]


@pytest.fixture(scope="module")
def dependent(three_tests):
    return quick_fit(three_tests, dependence=[lcm.Covariance("a", "b")], sensitivity={"c": lcm.PerStratum()})


@pytest.fixture(scope="module")
def subjects():
    """Synthetic subjects, on an index of their own."""
    rng = np.random.default_rng(1)
    age, sex = rng.uniform(0, 10, 300).round(), rng.choice(["f", "m"], 300)
    ill = rng.random(300) < special.expit(0.4 * age - 2)
    results = rng.random((300, 3)) < np.where(ill[:, None], [0.9, 0.8, 0.7], 0.07)
    frame = pd.DataFrame(results.astype(float), columns=list("abc"), index=[f"cow {i}" for i in range(300)])
    frame.iloc[0] = np.nan
    return frame.assign(age=age, sex=sex)


@pytest.fixture(scope="module")
def regression(subjects):
    return quick_fit(
        lcm.read_data(subjects, list("abc"), covariates=["age", "sex"]),
        prevalence=lcm.Regression("age + sex"),
    )


def risk(fit, age, sex):
    intercept, slope, male = (
        fit.draws("prevalence_coef", term=term) for term in ("Intercept", "age", "sex[T.m]")
    )
    return special.expit(intercept + slope * age + male * (sex == "m"))


def test_shared_values_have_one_row_and_tied_strata_a_row_each(three_tests):
    fit = quick_fit(three_tests, prevalence=lcm.PerStratum(tie=[["north", "south"]]), specificity={"c": 0.95})
    summary = fit.summary()
    assert list(summary.columns) == COLUMNS
    assert list(summary.query("parameter == 'prevalence'")["stratum"]) == ["north", "south"]
    assert summary.query("parameter == 'prevalence'")["mean"].nunique() == 1
    assert pd.isna(row(summary, "sensitivity", test="a")["stratum"])
    assert list(row(summary, "specificity", test="c")[["mean", "sd", "lower", "upper"]]) == [
        0.95,
        0,
        0.95,
        0.95,
    ]


def test_intervals_match_the_exact_posterior():
    fit = quick_fit(table_of("a", [1, 29]), {"sampler": "gibbs"}, sensitivity=1, specificity=1)
    exact, n = stats.beta(2, 30), len(fit.draws("prevalence"))  # these Gibbs draws are independent
    equal, highest = (row(fit.summary(interval, 0.9), "prevalence") for interval in ("eti", "hdi"))
    np.testing.assert_allclose(
        exact.cdf([equal["lower"], equal["upper"]]), [0.05, 0.95], atol=Z * np.sqrt(0.0475 / n)
    )
    assert exact.cdf(highest["upper"]) - exact.cdf(highest["lower"]) == pytest.approx(
        0.9, abs=Z * np.sqrt(0.09 / n)
    )
    assert highest["lower"] < equal["lower"]
    assert highest["upper"] - highest["lower"] < equal["upper"] - equal["lower"]
    with pytest.raises(lcm.ModelError, match="Write 95% as 0"):
        fit.summary(prob=95)


def test_criteria_equal_their_closed_forms():
    """With a perfect test the posterior is Beta(13, 29), and leaving a subject out is exact."""
    fit = quick_fit(table_of("a", [12, 28]), {"sampler": "gibbs"}, sensitivity=1, specificity=1)
    criteria, p = fit.criteria(), fit.draws("prevalence")
    deviance = -2 * stats.binom.logpmf(12, 40, p)
    assert criteria["deviance"] == pytest.approx(deviance.mean())
    assert criteria["p_d"] == pytest.approx(deviance.mean() + 2 * stats.binom.logpmf(12, 40, p.mean()))
    assert criteria["dic"] == pytest.approx(criteria["deviance"] + criteria["p_d"])
    assert criteria["aic"] == pytest.approx(deviance.mean() + 2)
    assert criteria["bic"] == pytest.approx(deviance.mean() + np.log(40))
    error = Z * stats.sem(12 / p * (1 / p).mean() ** -1 + 28 / (1 - p) / (1 / (1 - p)).mean())
    assert criteria["elpd_loo"] == pytest.approx(12 * np.log(12 / 41) + 28 * np.log(28 / 41), abs=error)
    waic = sum(n * (np.log(q.mean()) - np.log(q).var()) for n, q in [(12, p), (28, 1 - p)])
    assert criteria["elpd_waic"] == pytest.approx(waic)


def test_a_table_and_its_expansion_have_the_same_criteria(three_tests, three_tests_fit):
    frame = three_tests.to_frame()
    expanded = frame.loc[frame.index.repeat(frame["count"])].drop(columns="count")
    fit = quick_fit(lcm.read_data(expanded, list("abc"), stratum="herd"))
    pd.testing.assert_series_equal(fit.criteria(), three_tests_fit.criteria())


def test_arviz_leaves_out_subjects_as_we_do():
    fit = quick_fit(table_of("abc", [14, 3, 2, 2, 1, 3, 1, 24]), {"draws": 500})
    assert not hasattr(fit.idata, "log_likelihood")
    idata = fit.idata_with_log_likelihood()
    assert idata.log_likelihood.sizes["subject"] == 50
    loo = az.loo(idata)
    # ArviZ also smooths the mildest weights, and scales its tail by the chains' efficiency.
    assert fit.criteria()["elpd_loo"] == pytest.approx(
        loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo, abs=0.05
    )
    flat = quick_fit(fit.data, {"draws": 500}, sensitivity=0.6, specificity=0.6)
    assert az.compare({"flat": flat.idata_with_log_likelihood(), "fitted": idata}).index[0] == "fitted"


def test_compare_ranks_fits_of_the_same_data_only(three_tests, three_tests_fit):
    reordered = lcm.read_data(three_tests.to_frame()[::-1], list("cab"), stratum="herd", count="count")
    tied = quick_fit(reordered, prevalence=lcm.PerStratum(tie=[["north", "south"]]))
    table = lcm.compare({"tied": tied, "free": three_tests_fit})
    assert list(table.index) == ["free", "tied"]
    assert table.loc["tied", "elpd_diff"] == pytest.approx(table["elpd_loo"].diff().iloc[1])
    assert table.loc["tied", "elpd_diff"] < -2 * table.loc["tied", "elpd_diff_se"] < 0
    pointwise = [
        -special.logsumexp(-fit.idata_with_log_likelihood().log_likelihood["results"], axis=(0, 1))
        for fit in (
            three_tests_fit,
            quick_fit(three_tests, prevalence=lcm.PerStratum(tie=[["north", "south"]])),
        )
    ]
    # The two tied fits are separate runs, whose 8,000 draws leave each subject's term good to about 1%.
    assert table.loc["tied", "elpd_diff_se"] == pytest.approx(
        np.sqrt(600) * np.std(np.subtract(*pointwise)), rel=Z * 0.01
    )
    assert table.loc["tied", "warnings"] == "misfit"
    frame = three_tests.to_frame()
    frame.loc[:1, "count"] += [1, -1]
    other = quick_fit(lcm.read_data(frame, list("abc"), stratum="herd", count="count"))
    with pytest.raises(lcm.ModelError, match="different data"):
        lcm.compare({"one": three_tests_fit, "other": other})


def test_rates_are_averaged_over_the_sample_or_given_at_covariates(regression, subjects):
    average = np.mean([risk(regression, s.age, s.sex) for s in subjects[1:].itertuples()], axis=0)
    np.testing.assert_allclose(regression.draws("prevalence"), average)
    table = regression.summary(at=pd.DataFrame({"age": [2, 8], "sex": ["m", "f"]}))
    assert row(table, "prevalence", term="age=8, sex=f")["mean"] == pytest.approx(
        risk(regression, 8, "f").mean()
    )
    assert pd.isna(row(table, "sensitivity", test="a")["term"])
    for at, cause in [
        ({"age": None}, "needs a value"),
        ({"age": 2, "sex": "x"}, "Unknown level"),
        ({"agee": 2}, "Did you mean"),
    ]:
        with pytest.raises(lcm.DataError, match=cause):
            regression.summary(at=at)


def test_predictions_follow_bayes_rule_on_the_callers_index(regression, subjects):
    new = pd.DataFrame(
        {"a": ["pos", None], "b": ["neg", None], "c": None, "age": [3, 9], "sex": "m"}, index=[7, 7]
    )
    se, sp = (
        {test: regression.draws(name, test=test) for test in "ab"} for name in ("sensitivity", "specificity")
    )
    p = risk(regression, 3, "m")
    ill, well = p * se["a"] * (1 - se["b"]), (1 - p) * (1 - sp["a"]) * sp["b"]
    predicted = regression.predict(new)
    assert list(predicted.index) == [7, 7]
    np.testing.assert_allclose(predicted, [ill.mean() / (ill + well).mean(), risk(regression, 9, "m").mean()])
    own = regression.predict()
    assert own.index.equals(subjects.index)
    cow = subjects.iloc[1]
    ill, well = risk(regression, cow.age, cow.sex), 1 - risk(regression, cow.age, cow.sex)
    for test in "abc":
        se, sp = (regression.draws(name, test=test) for name in ("sensitivity", "specificity"))
        ill, well = ill * (se if cow[test] else 1 - se), well * (1 - sp if cow[test] else sp)
    assert own.iloc[1] == pytest.approx((ill / (ill + well)).mean())


def test_only_a_hierarchical_model_predicts_in_a_new_stratum(three_tests, three_tests_fit):
    new = pd.DataFrame({"a": [None], "b": [None], "c": [None], "herd": ["east"]})
    with pytest.raises(lcm.DataError, match="Unknown stratum 'east'"):
        three_tests_fit.predict(new)
    pooled = quick_fit(three_tests, prevalence=lcm.Hierarchical())
    unseen = pooled.draws("prevalence_new")
    assert pooled.predict(new).iloc[0] == pytest.approx(unseen.mean())
    standard = (special.logit(unseen) - pooled.draws("prevalence_coef")) / pooled.draws("prevalence_sd")
    assert abs((standard**2).mean() - 1) < Z * mcse(standard**2)


def test_latent_counts_average_the_subjects_probabilities(three_tests_fit):
    cell = three_tests_fit.latent_counts().query("stratum == 'south' and pattern == '+ - -'").iloc[0]
    draws = three_tests_fit.latent_count_draws()["south", "+ - -"].to_numpy()
    chance = three_tests_fit.predict().iloc[11]
    assert (cell["subjects"], cell["mean"]) == (14, draws.mean())
    assert abs(draws.mean() - 14 * chance) < Z * mcse(draws)


def test_schemes_respect_dependence(dependent):
    se, sp = (
        {t: dependent.draws(name, test=t, stratum="south") for t in "abc"}
        for name in ("sensitivity", "specificity")
    )
    covs, covc, p = (
        dependent.draws("covs"),
        dependent.draws("covc"),
        dependent.draws("prevalence", stratum="south"),
    )
    both, neither_false = se["a"] * se["b"] + covs, sp["a"] * sp["b"] + covc
    serial, parallel = (dependent.scheme(rule, ["a", "b"]) for rule in ("serial", "parallel"))
    assert row(serial, "sensitivity")["mean"] == pytest.approx(both.mean())
    assert row(parallel, "sensitivity")["mean"] == pytest.approx((se["a"] + se["b"] - both).mean())
    assert row(parallel, "specificity")["mean"] == pytest.approx(neither_false.mean())
    false = (1 - sp["a"]) * (1 - sp["b"]) + covc
    assert row(serial, "ppv", stratum="south")["mean"] == pytest.approx(
        (p * both / (p * both + (1 - p) * false)).mean()
    )
    majority = both + (se["a"] + se["b"] - 2 * both) * se["c"]
    assert row(dependent.scheme(2), "sensitivity", stratum="south")["mean"] == pytest.approx(majority.mean())
    with pytest.raises(lcm.ModelError, match="cannot ask for 4"):
        dependent.scheme(4)


def test_a_scheme_of_one_test_is_that_test(regression):
    alone, summary = regression.scheme(1, ["b"]), regression.summary()
    for name in ("sensitivity", "specificity", "ppv", "npv"):
        assert row(alone, name)["mean"] == pytest.approx(row(summary, name, test="b")["mean"])


def test_differences_and_likelihood_ratios(dependent):
    a, c = (dependent.draws("sensitivity", test=test, stratum="north") for test in "ac")
    gap = row(dependent.difference("a", "c"), "sensitivity_difference", stratum="north")
    assert (gap["mean"], gap["p_greater"]) == pytest.approx(((a - c).mean(), (a > c).mean()))
    ratios, sp = dependent.likelihood_ratios(), dependent.draws("specificity", test="c")
    assert row(ratios, "lr_positive", test="c", stratum="north")["median"] == pytest.approx(
        np.median(c / (1 - sp))
    )
    assert row(ratios, "lr_negative", test="c", stratum="north")["median"] == pytest.approx(
        np.median((1 - c) / sp)
    )


def test_a_fit_displays_its_warnings_and_escapes_labels():
    fit = quick_fit(table_of(["<b>x</b>", "y"], [30, 10, 10, 50]))
    assert "Warning (not_identified)" in repr(fit)
    for page in (fit._repr_html_(), fit.warnings[0]._repr_html_()):
        assert "&lt;b&gt;x&lt;/b&gt;" in page
        assert "<b>x</b>" not in page


def test_alternative_priors_change_only_what_they_name(three_tests):
    model = lcm.latent_class_model(three_tests, sensitivity={"a": 0.9})
    table = lcm.compare_priors(
        model, {"firm": {"sensitivity": {"b": lcm.Beta(50_000, 50_000)}}}, random_seed=1
    )
    assert row(table, "sensitivity", prior="firm", test="a")["mean"] == 0.9
    assert row(table, "sensitivity", prior="firm", test="b")["mean"] == pytest.approx(0.5, abs=0.01)
    assert row(table, "sensitivity", prior="original", test="b")["mean"] > 0.7
    with pytest.raises(lcm.ModelError, match="Did you mean 'sensitivity'"):
        lcm.compare_priors(model, {"typo": {"sensitivty": 0.5}})


@pytest.mark.parametrize(("method", "column"), [("nuts", "mean"), ("mle", "estimate")])
def test_a_sweep_is_the_fit_at_each_fixed_covariance(three_tests, method, column):
    table = lcm.covariance_sweep(
        lcm.latent_class_model(three_tests), "a", "b", covs=[0, 0.04], method=method, random_seed=1
    )
    model = lcm.latent_class_model(three_tests, dependence=[lcm.Covariance("a", "b", covs=0.04, covc=0)])
    direct = (
        lcm.mle(model, random_seed=1) if method == "mle" else lcm.fit(model, random_seed=1, progressbar=False)
    )
    swept = [row(table, "sensitivity", test="a", covs=covs)[column] for covs in (0, 0.04)]
    assert swept[1] == row(direct.summary(), "sensitivity", test="a")[column]
    assert swept[1] < swept[0]


def test_a_sweep_keeps_the_other_covariance_as_declared(three_tests):
    def sweep(**fixed):
        model = lcm.latent_class_model(three_tests, dependence=[lcm.Covariance("b", "a", **fixed)])
        return lcm.covariance_sweep(model, "a", "b", covs=[0.01], method="mle", random_seed=1)

    assert set(sweep(covc=0.005)["covc"]) == {0.005}
    with pytest.raises(lcm.ModelError, match="Give covc= too"):
        sweep()
