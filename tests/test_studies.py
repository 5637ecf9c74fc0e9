"""Simulation studies and sample sizes, mostly with a perfect test, for which the answers are binomial."""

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
