"""Simulation studies and sample sizes, mostly with a perfect test, for which the answers are binomial."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z, row

import lcm_pymc as lcm
from lcm_pymc._studies.replicate import Replicator

QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {"method": "gibbs", "options": {"draws": 500, "tune": 0}, "workers": 1}


@pytest.fixture(scope="module")
def perfect():
    return lcm.latent_class_model(lcm.study_design(["a"], 50), sensitivity=1, specificity=1)


@pytest.fixture(scope="module")
def grid():
    design = lcm.study_design(["a", "b"], pd.DataFrame({"age": np.arange(100.0)}))
    model = lcm.latent_class_model(
        design, prevalence=lcm.RiskFunction(lambda age, b: b * age, {"b": lcm.Uniform(0, 0.01)})
    )
    analyses = {"true": model, "logistic": lcm.latent_class_model(design, prevalence=lcm.Regression("age"))}
    return {
        (n, se): lcm.Scenario(
            model, {"prevalence_coef": 0.006, "sensitivity": se, "specificity": 0.95}, n=n, analyses=analyses
        )
        for n, se in [(200, 0.8), (400, 0.9)]
    }


@pytest.fixture(scope="module")
def serial(grid):
    return lcm.study(grid, replicates=6, method="mle", workers=1, **QUIET)


def test_bias_spread_coverage_and_width_match_their_exact_values(perfect):
    replicates = 300
    result = lcm.study(
        lcm.Scenario(perfect, {"prevalence": 0.2}), replicates=replicates, prob=0.8, **SHORT, **QUIET
    )
    found, k = row(result.summary(), "prevalence"), np.arange(51)
    chance, error = stats.binom.pmf(k, 50, 0.2), (k + 1) / 52 - 0.2
    lower, upper = (stats.beta.ppf(q, k + 1, 51 - k) for q in (0.1, 0.9))
    exact = {
        "bias": error,
        "mse": error**2,
        "coverage": (lower < 0.2) & (upper > 0.2),
        "width": upper - lower,
    }
    for name, values in exact.items():
        mean = chance @ values
        assert abs(found[name] - mean) < Z * np.sqrt(chance @ (values - mean) ** 2 / replicates), name
    assert found["sd"] == pytest.approx(np.sqrt(8) / 52, rel=Z / np.sqrt(2 * replicates))
    assert found["bias_se"] == pytest.approx(np.sqrt(8 / replicates) / 52, rel=Z / np.sqrt(2 * replicates))
    assert (found["replicates"], found["failed"]) == (replicates, 0)
    assert "synthetic" in repr(result)


def test_results_do_not_depend_on_the_number_of_workers(grid, serial):
    assert set(serial.summary()["scenario"]) == set(grid)
    pd.testing.assert_frame_equal(
        lcm.study(grid, replicates=6, method="mle", workers=2, **QUIET).estimates,
        serial.estimates,
        check_exact=True,
    )


def test_a_dask_cluster_gives_the_same_study_and_bootstrap(grid, serial, three_tests):
    from distributed import Client, LocalCluster

    model = lcm.latent_class_model(three_tests)
    options = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        study = lcm.study(grid, replicates=6, method="mle", client=client, **QUIET)
        bootstrap = lcm.mle(model, bootstrap=20, client=client, **QUIET)
    pd.testing.assert_frame_equal(study.estimates, serial.estimates, check_exact=True)
    pd.testing.assert_frame_equal(
        bootstrap.summary(), lcm.mle(model, bootstrap=20, workers=1, **QUIET).summary(), check_exact=True
    )


def test_an_interrupted_study_resumes_without_repeating_work(grid, serial, tmp_path, monkeypatch):
    options = {
        "replicates": 6,
        "method": "mle",
        "workers": 1,
        "checkpoint": tmp_path / "study.jsonl",
        **QUIET,
    }
    working, calls = Replicator.__call__, []

    def interrupted(self, key):
        calls.append(key)
        if len(calls) == 15:
            raise KeyboardInterrupt
        return working(self, key)

    monkeypatch.setattr(Replicator, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        lcm.study(grid, **options)
    content = options["checkpoint"].read_bytes()[:-10]  # as if killed while writing
    options["checkpoint"].write_bytes(content)
    saved = content.count(b"\n") - 1
    assert saved > 5
    pd.testing.assert_frame_equal(lcm.study(grid, **options).estimates, serial.estimates, check_exact=True)
    assert len(calls) == 15 + 24 - saved
    with pytest.raises(lcm.DataError, match="not a checkpoint of this run"):
        lcm.study(grid, **(options | {"random_seed": 2}))


def test_a_checkpoint_never_overwrites_another_file(perfect, tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("mine")
    with pytest.raises(lcm.DataError, match="not a checkpoint"):
        lcm.study(lcm.Scenario(perfect, {"prevalence": 0.2}), checkpoint=path, **QUIET)
    assert path.read_text() == "mine"


def test_failed_replicates_are_counted_and_announced():
    design = lcm.study_design(["a", "b"], 10)
    model = lcm.latent_class_model(design, sensitivity=0.97, specificity=0.97)
    analyses = {"perfect": lcm.latent_class_model(design, sensitivity=1, specificity=1)}
    with pytest.warns(lcm.LatentClassWarning, match="of 40 fits failed.*impossible"):
        result = lcm.study(
            lcm.Scenario(model, {"prevalence": 0.5}, analyses=analyses), replicates=40, **SHORT, **QUIET
        )
    found = row(result.summary(), "prevalence")
    assert found["failed"] == len(result.failures) == 40 - found["replicates"]
    assert stats.binomtest(int(found["failed"]), 40, 1 - (1 - 2 * 0.97 * 0.03) ** 10).pvalue > 1e-5


@pytest.mark.parametrize(("method", "options"), [("nuts", {"draws": 300}), ("mle", {"bootstrap": 30})])
def test_an_analysis_may_be_a_function_of_the_data(perfect, method, options):
    analyses = {"halved": lambda data: lcm.latent_class_model(data, sensitivity=0.5, specificity=1)}
    scenario = lcm.Scenario(perfect, {"prevalence": 0.2}, n=4000, analyses=analyses)
    found = row(
        lcm.study(scenario, replicates=3, method=method, options=options, workers=1, **QUIET).summary(),
        "prevalence",
    )
    assert found["bias"] == pytest.approx(0.2, abs=Z * 2 * np.sqrt(0.16 / 12_000))
    assert found["coverage"] == 0


def test_the_sample_size_is_the_binomial_one(perfect):
    answer = lcm.sample_size(
        lcm.Scenario(perfect, {"prevalence": 0.5}), "prevalence", width=0.08, replicates=30, **SHORT, **QUIET
    )
    # The search is good to 5%, and n to twice the relative error of a mean of 30 widths, each good to 3%.
    assert answer.n == pytest.approx((1.96 / 0.08) ** 2, rel=0.05 + Z * 2 * 0.03 / np.sqrt(30))
    assert answer.table.set_index("n").loc[answer.n, "width"] <= 0.08


def test_no_sample_size_is_enough_when_the_prior_sets_a_floor():
    model = lcm.latent_class_model(
        lcm.study_design(["a"], 50), sensitivity=lcm.Uniform(0.5, 1), specificity=1
    )
    scenario = lcm.Scenario(model, {"prevalence": 0.4, "sensitivity": 0.75})
    answer = lcm.sample_size(scenario, "prevalence", width=0.05, replicates=12, workers=1, **QUIET)
    assert answer.n is None
    assert "No number of subjects is enough" in answer.message


def test_the_monte_carlo_error_of_a_width_is_the_binomial_one(perfect):
    size, k = 200, np.arange(101)
    answer = lcm.sample_size(
        lcm.Scenario(perfect, {"prevalence": 0.04}),
        "prevalence",
        width=0.001,
        max_n=100,
        replicates=size,
        **SHORT | {"options": {"draws": 2000, "tune": 0}},
        **QUIET,
    )
    widths, chance = (
        np.diff(stats.beta.interval(0.95, k + 1, 101 - k), axis=0)[0],
        stats.binom.pmf(k, 100, 0.04),
    )
    exact = np.sqrt(chance @ (widths - chance @ widths) ** 2 / size)
    assert answer.n is None
    assert answer.table["width_se"].item() == pytest.approx(exact, rel=Z / np.sqrt(2 * size))


def test_intervals_that_collapse_on_a_bound_give_no_sample_size(perfect):
    """With 100 subjects and a prevalence of 1%, over a third of the bootstrap's intervals are the point 0."""
    options = {"method": "mle", "options": {"bootstrap": 12, "starts": 1}, "workers": 1}
    scenario = lcm.Scenario(perfect, {"prevalence": 0.01})
    answer = lcm.sample_size(scenario, "prevalence", width=0.1, max_n=100, replicates=25, **options, **QUIET)
    assert answer.n is None
    assert "narrow enough, but only" in answer.message
    assert answer.table["width"].item() < 0.1


def test_a_biased_analysis_gives_no_sample_size(perfect):
    wrong = lcm.latent_class_model(lcm.study_design(["a"], 50), sensitivity=0.5, specificity=1)
    scenario = lcm.Scenario(perfect, {"prevalence": 0.2}, analyses={"halved": wrong})
    answer = lcm.sample_size(scenario, "prevalence", width=0.2, replicates=10, **SHORT, **QUIET)
    assert answer.n is None
    assert answer.table["n"].max() < 10_000


def test_each_prevalence_is_scored_against_its_own_truth():
    """Everybody exposed is diseased and nobody else is, so a sample's prevalence is its share exposed."""
    design = lcm.study_design(["a"], pd.DataFrame({"x": [1] * 3 + [0] * 7}))
    model = lcm.latent_class_model(design, prevalence=lcm.Regression("x"), sensitivity=1, specificity=1)
    analyses = {"regression": model, "plain": lcm.latent_class_model(design, sensitivity=1, specificity=1)}
    scenario = lcm.Scenario(model, {"prevalence_coef": {"Intercept": -18, "x": 36}}, n=50, analyses=analyses)
    rows = lcm.study(scenario, replicates=8, method="mle", workers=1, **QUIET).estimates
    sample = rows.query("analysis == 'regression' and parameter == 'prevalence'")
    np.testing.assert_allclose(sample["truth"], sample["estimate"], atol=1e-4)
    assert sample["truth"].nunique() > 1
    whole = rows.query(
        "parameter == 'population_prevalence' or (analysis == 'plain' and parameter == 'prevalence')"
    )
    np.testing.assert_allclose(whole["truth"], [0.3] * 16, atol=1e-6)


@pytest.mark.parametrize(
    ("form", "truths"),
    [
        (lcm.Catalytic("age", baseline=0), [0.02, 0]),
        (lcm.Regression("age"), [np.nan, np.nan]),
        (lcm.Regression("log(age) + age", link="cloglog"), [np.log(0.02), 1, 0]),
        (
            lcm.RiskFunction(lambda age, baseline: baseline + 0 * age, {"baseline": lcm.Uniform(0, 1)}),
            [np.nan],
        ),
    ],
)
def test_a_coefficient_has_a_truth_only_where_its_form_is_true(form, truths):
    design = lcm.study_design(["a"], pd.DataFrame({"age": np.arange(1.0, 41)}))
    model, analysis = (
        lcm.latent_class_model(design, prevalence=x, sensitivity=1, specificity=1)
        for x in (lcm.Catalytic("age"), form)
    )
    values = {"prevalence_coef": {"age": 0.02, "baseline": 0}}
    scenario = lcm.Scenario(model, values, n=200, analyses={"other": analysis})
    table = lcm.study(scenario, replicates=1, method="mle", **QUIET).summary()
    np.testing.assert_allclose(table.query("parameter == 'prevalence_coef'")["truth"], truths, atol=1e-8)


def test_a_pooled_mean_and_spread_are_scored():
    design = lcm.study_design(["a"], dict.fromkeys("uvwxyz", 20))
    model = lcm.latent_class_model(design, prevalence=lcm.Hierarchical(), sensitivity=1, specificity=1)
    scenario = lcm.Scenario(model, {"prevalence_coef": -1.5, "prevalence_sd": 0.7})
    table = lcm.study(scenario, replicates=1, options={"draws": 20, "tune": 20}, **QUIET).summary()
    assert [row(table, name)["truth"] for name in ("prevalence_coef", "prevalence_sd")] == pytest.approx(
        [-1.5, 0.7]
    )


def test_maximum_likelihood_of_an_unidentified_design_is_announced():
    model = lcm.latent_class_model(lcm.study_design(["a", "b"], 200))
    scenario = lcm.Scenario(model, {"prevalence": 0.3, "sensitivity": 0.9, "specificity": 0.9})
    with pytest.warns(lcm.LatentClassWarning, match="not_identified"):
        assert "not_identified" in repr(lcm.study(scenario, replicates=2, method="mle", **QUIET))
    answer = lcm.sample_size(
        scenario, "prevalence", width=0.5, method="mle", options={"bootstrap": 9}, **QUIET
    )
    assert answer.n is None


def test_warnings_are_still_shown_after_a_study_on_threads(grid):
    from distributed import Client

    options = {"n_workers": 1, "threads_per_worker": 4, "host": "127.0.0.1", "dashboard_address": None}
    with Client(processes=False, protocol="tcp", **options) as client:
        before = list(warnings.filters)
        lcm.study(grid, replicates=8, method="mle", client=client, **QUIET)
        assert warnings.filters == before


@pytest.mark.parametrize("link", ["cloglog", "probit"])
def test_a_steep_curve_keeps_its_truth_in_an_analysis_of_fewer_tests(link):
    risk = lcm.Regression("x", link=link)
    model = lcm.latent_class_model(
        lcm.study_design(list("abcd"), pd.DataFrame({"x": np.arange(11.0)})), prevalence=risk
    )
    pair = lcm.Covariance("a", "b", within="diseased")
    analyses = {
        "three": lambda data: lcm.latent_class_model(
            data.select(list("abc")), prevalence=risk, dependence=pair
        )
    }
    values = {"prevalence_coef": {"Intercept": -3, "x": 1.2}, "sensitivity": 0.9, "specificity": 0.9}
    table = lcm.study(
        lcm.Scenario(model, values, n=500, analyses=analyses), replicates=1, method="mle", **QUIET
    ).summary()
    assert table.query("parameter in ('covs', 'prevalence_coef')")["truth"].to_list() == pytest.approx(
        [0, -3, 1.2], abs=1e-5
    )
