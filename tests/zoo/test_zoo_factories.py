"""The factories that take the user's data, on synthetic data with known parameters."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_less
from scipy.special import expit
from support import Z, mcse

import lcm_pymc as lcm
from lcm_pymc._model.build import problem_of
from lcm_pymc.models import achcar2005, goncalves2012, pereira2012, tustin2012


def fit(model, draws=500):
    return lcm.fit(model, draws=draws, random_seed=1, progressbar=False, checks=False)


def assert_recovers(draws, truth, most_sd):
    assert draws.std() < most_sd
    assert abs(draws.mean() - truth) < 3.5 * draws.std()


def priors_of(model):
    return {str(entry.label): entry.prior for entry in problem_of(model).plan.parameters}


def test_a_factory_gives_a_plain_model():
    assert type(goncalves2012.m5(prior="authors")) is pm.Model


@pytest.mark.parametrize("factory", [goncalves2012.m2, goncalves2012.m3, goncalves2012.m4])
def test_malaria_prior_sets_carry_over(factory):
    priors = priors_of(factory("skeptical"))
    assert priors["sensitivity[microscopy, afebrile_5_plus]"] == lcm.Beta(18.8, 23.4)
    assert priors["sensitivity[microscopy, febrile_under_5]"] == lcm.Beta(7.2, 4.1)


def test_malaria_priors_that_do_not_fit():
    with pytest.raises(lcm.ModelError, match="one sensitivity of microscopy"):
        goncalves2012.m1("authors")
    for factory in (goncalves2012.m1, goncalves2012.m5):
        with pytest.raises(lcm.ModelError, match="Did you mean 'skeptical'"):
            factory("sceptical")


def test_the_dapsone_models_can_be_compared():
    fits = {"plain": fit(achcar2005.dapsone()), "schooling": fit(achcar2005.dapsone_by_schooling())}
    table = lcm.compare(fits)
    assert table["n_parameters"].to_dict() == {"plain": 7, "schooling": 21}
    assert table["elpd_diff"].abs().max() < 2 * table["elpd_diff_se"].max()


def test_achcar_section_2_recovers():
    rng = np.random.default_rng(1)
    x = rng.choice(np.linspace(-3, 3, 13), 50_000)
    diseased = rng.random(len(x)) < expit(-0.5 + 1.5 * x)
    frame = pd.DataFrame({"t": rng.random(len(x)) < np.where(diseased, 0.85, 0.1), "x": x})
    result = fit(achcar2005.prevalence_regression(lcm.read_data(frame, "t", covariates="x"), "x"))
    assert_recovers(result.draws("sensitivity"), 0.85, 0.02)
    assert_recovers(result.draws("specificity"), 0.9, 0.02)
    assert_recovers(result.draws("prevalence_coef", term="Intercept"), -0.5, 0.1)
    assert_recovers(result.draws("prevalence_coef", term="x"), 1.5, 0.1)


def test_achcar_section_4_recovers():
    truth = {
        "prevalence": (-0.5, 0.8),
        "sensitivity": (1.5, 0.4),
        "specificity": (1.0, -0.5),
        "diseased_positive": (2.0, 0.5),
        "healthy_positive": (1.0, -0.6),
        "diseased_negative": (0.3, 0.7),
        "healthy_negative": (-0.8, 0.3),
    }
    x, beta = np.linspace(-3, 3, 7), np.ravel(list(truth.values()))

    def expected(beta):
        """Synthetic counts without noise, so many that the posterior is Normal(beta, inverse information)."""
        p, se, sp, *verified = 1 / (1 + np.exp(-beta[::2, None] - beta[1::2, None] * x))
        cells = np.array([p * se, (1 - p) * (1 - sp), p * (1 - se), (1 - p) * sp])
        seen, unseen = cells * verified, cells * (1 - np.array(verified))
        return 10_000_000 * np.concatenate([*seen, unseen[:2].sum(axis=0), unseen[2:].sum(axis=0)])

    slopes = np.array([expected(beta + 1e-20j * unit).imag / 1e-20 for unit in np.eye(len(beta))])
    sds = np.sqrt(np.diag(np.linalg.inv(slopes / expected(beta) @ slopes.T)))
    outcomes = [(1, 1), (1, 0), (0, 1), (0, 0), (1, None), (0, None)]
    frame = pd.DataFrame([(*outcome, value) for outcome in outcomes for value in x], columns=["t", "d", "x"])
    data = lcm.read_data(frame.assign(n=expected(beta).round()), "t", truth="d", covariates="x", count="n")
    result = fit(achcar2005.verification_regression(data, "x"))
    for i, (name, term) in enumerate((name, term) for name in truth for term in ["Intercept", "x"]):
        parameter, prefix = (name, "") if i < 6 else ("verification", f"{name}: ")
        z = (result.draws(f"{parameter}_coef", term=prefix + term) - beta[i]) / sds[i]
        assert abs(z.mean()) < Z * mcse(z, result.idata.posterior.sizes["chain"])
        assert abs((z**2).mean() - 1) < Z * mcse(z**2, result.idata.posterior.sizes["chain"])


def test_achcar_section_4_takes_priors_by_rate():
    design = lcm.study_design(["t"], pd.DataFrame({"x": [0, 1]}), truth="d")
    given = {"healthy_positive": lcm.Normal(2.4, 0.3)}
    priors = priors_of(achcar2005.verification_regression(design, "x", intercepts=given))
    assert [name for name, prior in priors.items() if prior == lcm.Normal(2.4, 0.3)] == [
        "verification_coef[healthy_positive: Intercept]"
    ]
    with pytest.raises(lcm.ModelError, match="Did you mean 'sensitivity'"):
        achcar2005.verification_regression(design, "x", intercepts={"sensitivty": lcm.Normal(0, 1)})
    with pytest.raises(lcm.ModelError, match="has one test"):
        achcar2005.verification_regression(lcm.datasets.load("dapsone"), "schooling")


@pytest.fixture(scope="module")
def residents():
    return tustin2012.synthetic_la_joya(verified=0.2, random_seed=1)


def test_the_synthetic_population_is_like_la_joya(residents):
    frame = residents.to_frame()
    risk = 1 - np.exp(-frame[["t_pre", "t_post", "t_out"]] @ [0.01, 0.001, 0.0015] - 0.005)
    assert residents.synthetic
    assert residents.n_subjects == 1318
    assert frame["t_post"].max() == 12
    assert (frame.query("t_pre > 0")["t_post"] == 12).all()
    assert np.average(risk, weights=frame["count"]) == pytest.approx(0.085, abs=0.001)
    verified = frame["ifa"].notna()
    negative = frame["elisa"] == 0
    assert verified[~negative].all()
    assert np.average(verified[negative], weights=frame["count"][negative]) == pytest.approx(0.2, abs=0.04)


def test_the_split_by_age(residents):
    frame = residents.to_frame()
    young = frame["count"][frame["t_pre"] + frame["t_post"] + frame["t_out"] <= 12].sum()
    split = problem_of(tustin2012.two_populations(residents)).data
    assert split.synthetic
    assert split.crosstab().sum().to_dict() == {"young": young, "old": 1318 - young}
    with pytest.raises(lcm.ModelError, match="every subject in one group"):
        tustin2012.two_populations(residents, cutoff=200)
    with pytest.raises(lcm.ModelError, match="already have strata"):
        tustin2012.two_populations(split)
    with pytest.raises(lcm.ModelError, match="Unknown covariate 'age'"):
        tustin2012.linear_risk(residents)


def test_table_5_joins_the_scenarios():
    scenarios, table = tustin2012.simulation_d_scenarios(), tustin2012.simulation_d_published()
    listed = {(name, analysis) for name, scenario in scenarios.items() for analysis in scenario.analyses}
    assert len(listed) == 18
    assert set(zip(table["scenario"], table["analysis"])) == listed
    assert scenarios["70/70/95/95"].values["sensitivity"] == {"test1": 0.7, "test2": 0.95}


@pytest.fixture(scope="module")
def table_1():
    data = pereira2012.synthetic_study(20_000, random_seed=1)
    priors = pereira2012.two_stage_priors(fit(lcm.latent_class_model(data)))
    return fit(pereira2012.general(data, "w", **priors))


def test_pereira_two_stages_recover(table_1):
    table = table_1.summary(at={"w": [1]}).query("parameter in ['prevalence', 'sensitivity', 'specificity']")
    truth = [0.3, 0.9, 0.6, 0.8, 0.95, 0.5, 0.75, 0.9]
    assert_array_less((table["mean"] - truth).abs(), 3.5 * table["sd"])


@pytest.mark.parametrize(
    ("rule", "sensitivity", "specificity"),
    [
        ("serial", [0.75 * 0.9, 0.8 * 0.95], [1 - 0.2 * 0.05, 1 - 0.25 * 0.1]),
        ("parallel", [1 - 0.25 * 0.1, 1 - 0.2 * 0.05], [0.8 * 0.95, 0.75 * 0.9]),
    ],
)
def test_pereira_schemes(table_1, rule, sensitivity, specificity):
    table = table_1.scheme(rule, ["test2", "test3"]).query("parameter in ['sensitivity', 'specificity']")
    diseased = np.array([0.1 + 0.6, 0.3 + 0.9])
    truth = [np.average(sensitivity, weights=diseased), np.average(specificity, weights=2 - diseased)]
    assert_allclose(table["mean"], truth, atol=0.02)


def test_pereira_probability_of_disease(table_1):
    subjects = pd.DataFrame({"test1": 1, "test2": 0, "test3": 1, "w": 0, "stratum": ["1", "2"]})
    prevalence = np.array([0.1, 0.6])
    diseased, healthy = prevalence * 0.5 * 0.25 * 0.9, (1 - prevalence) * 0.4 * 0.8 * 0.05
    assert_allclose(table_1.predict(subjects), diseased / (diseased + healthy), atol=0.08)


def first_stage(*rows):
    columns = ["parameter", "test", "stratum", "mean", "sd", "lower", "upper"]
    return SimpleNamespace(summary=lambda: pd.DataFrame(rows, columns=columns))


def test_the_recipe_gives_the_papers_worked_example():
    stage = first_stage(
        ("sensitivity", "a", None, 0.98, 0.02, 0.9171, 0.9999), ("specificity", "a", None, 1.0, 0, 1, 1)
    )
    priors = pereira2012.two_stage_priors(stage)
    assert_allclose([priors["sensitivity"]["a"].mu, priors["sensitivity"]["a"].sigma], [5.8, 2.9], atol=0.01)
    assert priors["specificity"] == {"a": 1.0}


def test_the_recipe_warns_near_a_half_and_refuses_covariates(table_1):
    with pytest.warns(lcm.LatentClassWarning, match="prevalence a prior narrower"):
        pereira2012.two_stage_priors(first_stage(("prevalence", None, None, 0.51, 0.05, 0.41, 0.61)))
    with pytest.raises(lcm.ModelError, match="no covariates"):
        pereira2012.two_stage_priors(table_1)


def donors(codes=(0, 1)):
    frame = pd.DataFrame(
        product(["negative", "positive", "inconclusive"], codes, [0, 1], [0, 1]),
        columns=["screening", "over_30", "female", "risk_factors"],
    )
    tests = ["elisa", "iif", "iha", "hemo", "c_elisa", "rec_elisa"]
    return lcm.study_design(tests, frame, stratum="screening")


def test_table_3_gives_variances():
    priors = priors_of(pereira2012.mod2(donors()))
    assert priors["sensitivity_coef[hemo, Intercept]"] == lcm.Normal(-0.5, 0.5)
    assert priors["specificity_coef[iif, Intercept]"] == lcm.Normal(6.5, 3**0.5)
    assert priors["prevalence_coef[negative = positive, Intercept]"] == lcm.Normal(0.5, 0.5)
    assert priors["prevalence_coef[inconclusive, Intercept]"] == lcm.Normal(-2, 1)
    assert priors["sensitivity_coef[elisa, female]"] == lcm.Normal(0, 10)
    assert not any(name.startswith("specificity_coef[hemo") for name in priors)


def test_the_chagas_models_refuse_other_designs():
    with pytest.raises(lcm.ModelError, match="need the tests"):
        pereira2012.mod2(lcm.datasets.load("malaria"))
    with pytest.raises(lcm.ModelError, match="'over_30' coded 0 and 1"):
        pereira2012.mod2(donors(codes=(25, 40)))
    with pytest.raises(lcm.ModelError, match="Did you mean 'hemo'"):
        pereira2012.general(donors(), specificity={"haemo": 1.0})
