"""The numbers in the tables of checks, studies and results, against counting and closed forms."""

import itertools
import re
import statistics

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import Z, mcse, quick_fit, row, table_of

import lcm_pymc as lcm

QUIET = {"random_seed": 1, "progressbar": False, "workers": 1}
GIBBS = {"sampler": "gibbs", "draws": 1000}
PERFECT = {"sensitivity": 1, "specificity": 1}
GOLD = {"sensitivity": {"a": 1}, "specificity": {"a": 1}}


def test_the_information_of_a_gold_standard_is_binomial():
    data = table_of("ab", {"x": [30, 10, 12, 48], "y": [45, 15, 28, 112]})
    table = lcm.mle(lcm.latent_class_model(data, **GOLD), **QUIET).checks["information"].table
    for found, k, n in [
        (row(table, "prevalence", stratum="x"), 40, 100),
        (row(table, "sensitivity", test="b"), 75, 100),
        (row(table, "specificity", test="b"), 160, 200),
    ]:
        assert found["standard_error"] == pytest.approx(stats.binom.std(n, k / n) / n, rel=1e-3)
        assert found["with_gold_standard"] == pytest.approx(stats.binom.std(n, 0.5) / n, rel=1e-3)


@pytest.fixture(scope="module")
def alike():
    """Two herds with the same results, which therefore cannot separate the accuracies."""
    return table_of("ab", {"x": [50, 25, 25, 100], "y": [50, 25, 25, 100]})


def test_a_weak_rate_is_quoted_with_its_95_percent_interval(alike):
    fit = quick_fit(alike, GIBBS)
    quoted = re.findall(r"(\w+)\[(\w)\] \(([\d.]+) to ([\d.]+)\)", fit.checks["information"].message)
    assert quoted
    for name, which, *ends in quoted:
        draws = fit.draws(name, **{"stratum" if name == "prevalence" else "test": which})
        assert ends == [f"{end:.2f}" for end in np.percentile(draws, [2.5, 97.5])]


def test_a_rate_that_only_its_prior_pins_down_is_said_to_be_so(alike):
    fit = quick_fit(alike, GIBBS, sensitivity=lcm.Beta(850, 150), specificity=lcm.Beta(850, 150))
    assert re.search(r"add little to the prior of .*sensitivity", fit.checks["information"].message)


def test_pooling_reports_the_median_and_its_move_in_standard_deviations():
    positives = np.array([20, 30, 40, 50, 60, 70])
    data = table_of("a", {f"herd {k}": [k, 100 - k] for k in positives})
    fit = quick_fit(data, GIBBS, **PERFECT)
    found = row(fit.checks["pooling"].table, "prevalence")
    draws = np.mean([fit.draws("prevalence", stratum=herd) for herd in data.strata], axis=0)
    assert found["estimate"] == pytest.approx(np.median(draws))
    assert row(fit.checks["pooling"].table, "sensitivity")["estimate"] == pytest.approx(1)
    # The mean of six Betas is all but normal: its central 68% spans 0.994 sd each way, good to 1/√draws.
    sd = np.sqrt(stats.beta.var(positives + 1, 101 - positives).sum()) / 6
    assert (found["pooled"] - found["estimate"]) / found["shift"] == pytest.approx(
        stats.norm.ppf(0.84) * sd, rel=Z / np.sqrt(len(draws))
    )


def test_the_expected_log_odds_ratio_is_that_of_every_possible_replicate():
    data = table_of("ab", [6, 2, 3, 9])
    fit = quick_fit(data, GIBBS, sensitivity={"a": 1, "b": 0.8}, specificity={"a": 1, "b": 0.7})
    tables = np.array([x for x in itertools.product(range(21), repeat=4) if sum(x) == 20])
    ill = tables[:, :2].sum(axis=1)
    chance = (
        stats.betabinom.pmf(ill, 20, 9, 13)
        * stats.binom.pmf(tables[:, 0], ill, 0.8)
        * stats.binom.pmf(tables[:, 3], 20 - ill, 0.7)
    )
    values = np.log(tables + 0.5) @ [1, -1, -1, 1]
    mean = chance @ values
    error = np.sqrt(chance @ (values - mean) ** 2 / len(fit.draws("prevalence")))
    assert fit.checks["pairs"].table["expected_log_odds_ratio"].item() == pytest.approx(mean, abs=Z * error)
    observed = fit.checks["fit"].table["observed"]
    assert list(observed) == [6, 2, 3, 9]
    assert pd.api.types.is_integer_dtype(observed)


def test_one_test_in_two_groups_of_a_covariate_has_two_degrees_of_freedom():
    frame = pd.DataFrame({"a": [0, 0, 1, 0, 1] * 2 + [1, 0, 1, 0, 1] * 2, "age": np.arange(20.0)})
    data = lcm.read_data(frame, ["a"], covariates=["age"])
    checks = lcm.mle(
        lcm.latent_class_model(data, prevalence=lcm.Regression("age"), **PERFECT), **QUIET
    ).checks
    assert checks["groups"].table["groups"].item() == 2
    assert "uses all 2 degrees of freedom" in checks["fit"].message


def test_a_priors_shift_is_the_datas_distance_in_its_predictive_distribution():
    fit = quick_fit(table_of("a", [1332, 1068]), GIBBS, prevalence=lcm.Beta(400, 400), **PERFECT)
    predicted = stats.betabinom(2400, 400, 400)
    distance = (1332 - predicted.mean()) / predicted.std()
    # From 2,000 draws whose variance is a quarter of the prior's: the errors of their mean and variance.
    error = np.hypot(np.sqrt(1 / 3), distance * np.sqrt(2) / 6) / np.sqrt(2000)
    assert fit.checks["priors"].table["shift"].item() == pytest.approx(distance, abs=Z * error)
    prior = fit.checks["priors"].table.iloc[0]
    assert [prior["prior_mean"], prior["prior_sd"]] == pytest.approx(
        [0.5, stats.beta.std(400, 400)], rel=1e-3
    )
    assert distance + Z * error < 3
    assert fit.checks["priors"].passed


def test_the_least_expected_all_negative_are_those_of_independent_tests():
    frame = pd.DataFrame(
        [
            ("x", 1, 1, 10),
            ("x", 1, 0, 20),
            ("x", 0, 1, 5),
            ("x", 0, 0, 15),
            ("y", 1, 1, 6),
            ("y", 0, 0, 2),
            ("y", 0, None, 12),
        ],
        columns=["herd", "a", "b", "n"],
    )
    data = lcm.read_data(frame, ["a", "b"], stratum="herd", count="n")
    found = quick_fit(data, {"draws": 100}, **GOLD).checks["selection"].table.iloc[0]
    assert found["all_negative"] == 15 + 2 + 12
    assert found["least_expected"] == pytest.approx(50 * 0.4 * 0.7 + 8 * 0.7 * 0.25 + 12 * 0.7)


@pytest.mark.parametrize("positives", [37, 38])
def test_perfect_agreement_is_a_copy_once_it_has_under_one_chance_in_twenty(positives):
    fit = quick_fit(
        table_of("ab", [positives, 0, 0, 5]), GIBBS, sensitivity=lcm.Beta(17, 1), specificity=0.999
    )
    right = stats.binom(2, [stats.beta.median(17, 1), 0.999])
    chance = np.prod((right.pmf(2) / right.sf(0)) ** [positives, 5])
    assert (chance < 0.05) == (positives == 38) == fit.checks["duplicates"].table["duplicate"].item()


@pytest.fixture(scope="module")
def herds():
    """Synthetic subjects with a perfect test, who are older in one herd than in the other."""
    rng = np.random.default_rng(1)
    herd = np.repeat(["x", "y"], 100)
    age, dose = rng.integers(0, 5, 200) + 4.0 * (herd == "y"), rng.integers(0, 3, 200).astype(float)
    ill = rng.random(200) < special.expit(0.4 * age + 0.3 * dose - 2)
    return pd.DataFrame({"a": ill.astype(int), "herd": herd, "age": age, "dose": dose})


@pytest.fixture(scope="module")
def regression(herds):
    data = lcm.read_data(herds, ["a"], stratum="herd", covariates=["age", "dose"])
    return quick_fit(data, {"draws": 250}, prevalence=lcm.Regression("age + dose"), **PERFECT)


def test_the_populations_prevalence_is_centred_on_the_samples(regression):
    gap = regression.draws("population_prevalence", stratum="y") - regression.draws("prevalence", stratum="y")
    assert abs(gap.mean()) < Z * mcse(gap)


def test_setting_a_covariate_in_one_stratum_averages_over_that_stratums_subjects(regression, herds):
    intercept, age, dose = (regression.draws("prevalence_coef", term=x) for x in ("Intercept", "age", "dose"))
    risks = [special.expit(intercept + age * x + dose * 2) for x in herds.query("herd == 'y'")["age"]]
    summary = regression.summary(at={"dose": 2, "herd": "y"})
    assert row(summary, "prevalence")["mean"] == pytest.approx(np.mean(risks))
    assert row(summary, "population_prevalence")["sd"] > 0


def test_a_serial_scheme_takes_each_stratums_own_covariance(three_tests):
    pair = lcm.Covariance("a", "b", within="diseased", per_stratum=True)
    fit = quick_fit(three_tests, {"draws": 100}, dependence=[pair])
    independent = fit.draws("sensitivity", test="a") * fit.draws("sensitivity", test="b")
    scheme = fit.scheme("serial", ["a", "b"])
    for herd in three_tests.strata:
        both = independent + fit.draws("covs", stratum=herd)
        assert row(scheme, "sensitivity", stratum=herd)["mean"] == pytest.approx(both.mean())


@pytest.fixture(scope="module")
def partly_verified():
    rows = [(1, 1, 20), (1, 0, 5), (1, None, 7), (0, 1, 3), (0, 0, 30), (0, None, 40)]
    frame = pd.DataFrame(rows, columns=["a", "status", "n"])
    return lcm.read_data(frame, ["a"], truth="status", count="n")


def test_the_latent_count_of_verified_subjects_is_their_status(partly_verified):
    table = quick_fit(partly_verified, {"draws": 100}).latent_counts()
    assert list(table["pattern"]) == list("+++---")
    assert list(table["truth"].fillna("?")) == list("+-?+-?")
    assert list(table["subjects"]) == [20, 5, 7, 3, 30, 40]
    assert list(table.dropna(subset="truth")["mean"]) == [20, 0, 3, 0]


def test_the_unverified_are_counted_as_left_out(partly_verified):
    assert set(lcm.reference_accuracy(partly_verified, "status")["left_out"]) == {7 + 40}


def test_a_studys_summary_describes_its_replicates():
    truths, estimates = [0.1, 0.2, 0.6, 0.3], [0.15, 0.1, 0.9, 0.35]
    place = {"scenario": "s", "analysis": "m", "parameter": "prevalence"}
    rows = pd.DataFrame(
        place
        | dict.fromkeys(["test", "stratum", "term"])
        | {"replicate": range(4), "truth": truths, "estimate": estimates}
        | {"converged": [True, False, False, True]}
        # The truth is on the lower end, on the upper end, outside and inside.
        | {"lower": [0.1, 0.0, 0.7, 0.2], "upper": [0.2, 0.2, 1.0, 0.9]}
    )
    failures = pd.DataFrame(columns=["scenario", "analysis", "replicate", "error"])
    found = lcm.Study(rows, failures, 1).summary().iloc[0]
    exact = {
        "truth": 0.3,
        "mean": 0.375,
        "bias": 0.075,
        "bias_se": stats.sem([0.05, -0.1, 0.3, 0.05]),
        "sd": statistics.stdev(estimates),
        "mse": 0.105 / 4,
        "coverage": 0.75,
        "unconverged": 2,
        "width": 1.3 / 4,
    }
    assert found[list(exact)].to_dict() == pytest.approx(exact)


@pytest.mark.parametrize(("method", "options"), [("gibbs", {}), ("mle", {"bootstrap": 3})])
def test_fits_of_a_plain_proportion_are_counted_as_converged(method, options):
    model = lcm.latent_class_model(lcm.study_design(["a"], 50), **PERFECT)
    result = lcm.study(
        lcm.Scenario(model, {"prevalence": 0.2}), replicates=3, method=method, options=options, **QUIET
    )
    assert list(row(result.summary(), "prevalence")[["replicates", "unconverged"]]) == [3, 0]


def test_the_true_odds_ratio_and_population_prevalence_are_those_of_the_design():
    design = lcm.study_design(["a"], pd.DataFrame({"dose": [0.0, 1.0] * 50}))
    model = lcm.latent_class_model(design, prevalence=lcm.Regression("dose"), **PERFECT)
    values = {"prevalence_coef": {"Intercept": special.logit(0.2), "dose": -special.logit(0.2)}}
    table = lcm.study(lcm.Scenario(model, values, n=101), replicates=1, method="mle", **QUIET).summary()
    assert row(table, "population_prevalence")["truth"] == pytest.approx((0.2 + 0.5) / 2)
    assert row(table, "prevalence_odds_ratio")["truth"] == pytest.approx((50 / 50) / (20 / 80))


def test_verification_rates_are_scored_against_those_simulated():
    chances = {
        "diseased_positive": 0.9,
        "healthy_positive": 0.7,
        "diseased_negative": 0.4,
        "healthy_negative": 0.2,
    }
    design = lcm.study_design(list("abc"), 500, truth="gold")
    model = lcm.latent_class_model(design, verification=lcm.Verification(test="a"))
    values = {"prevalence": 0.3, "sensitivity": 0.8, "specificity": 0.9, "verification": chances}
    table = lcm.study(lcm.Scenario(model, values), replicates=1, method="mle", **QUIET).summary()
    found = table.query("parameter == 'verification'")
    assert dict(zip(found["term"], found["truth"])) == pytest.approx(chances)


@pytest.mark.parametrize("size", [2, 25])
def test_a_summary_gives_the_sample_statistics_of_its_draws(size):
    fit = quick_fit(table_of("a", [1, 9]), GIBBS | {"chains": 1, "draws": size}, **PERFECT)
    draws, found = list(fit.draws("prevalence")), row(fit.summary(), "prevalence")
    assert list(found[["mean", "sd", "median"]]) == pytest.approx(
        [statistics.mean(draws), statistics.stdev(draws), statistics.median(draws)]
    )


def test_a_composite_reference_is_undetermined_only_if_a_missing_member_could_make_it_positive():
    rows = [(1, 1, 1, 10), (0, 0, 0, 20), (1, 0, None, 3), (1, None, 1, 4), (0, 1, None, 5)]
    data = lcm.read_data(pd.DataFrame(rows, columns=[*"abc", "n"]), list("abc"), count="n")
    for rule, diseased, left_out in [("any", 10 + 4 + 5, 3), ("all", 10, 4 + 5)]:
        found = row(lcm.reference_accuracy(data, ["b", "c"], rule=rule), "sensitivity", method="wald")
        assert (found["trials"], found["left_out"]) == (diseased, left_out)


def test_the_quoted_floor_of_a_width_is_under_its_limit():
    """Endless data fix prevalence times sensitivity at 0.3, and leave prevalence log-uniform up to 0.6."""
    design = lcm.study_design(["a"], 50)
    model = lcm.latent_class_model(design, sensitivity=lcm.Uniform(0.5, 1), specificity=1)
    scenario = lcm.Scenario(model, {"prevalence": 0.4, "sensitivity": 0.75})
    answer = lcm.sample_size(scenario, "prevalence", width=0.05, max_n=6400, replicates=12, **QUIET)
    floor = re.search(r"levelling off above (0\.\d+)", answer.message)
    lower, upper = stats.loguniform.interval(0.95, 0.3, 0.6)
    assert floor
    assert 0.05 < float(floor[1]) < upper - lower


@pytest.mark.parametrize("positives", [[100, 200, 300, 500, 800, 1000], [700, 820, 940, 1060, 1180, 1300]])
def test_the_conflict_of_large_strata_with_flat_priors_is_a_z_or_a_chi_squared_test(positives):
    """Flat priors claim that the probits of the prevalences are a standard normal sample."""
    k = np.array(positives)
    fit = quick_fit(table_of("a", {f"herd {x}": [x, 2000 - x] for x in k}), GIBBS, **PERFECT)
    probits = stats.norm.ppf(stats.beta.rvs(k + 1, 2001 - k, size=(4000, 6), random_state=1))
    level = probits.sum(axis=1) / np.sqrt(6)
    spread = stats.norm.ppf(stats.chi2.cdf(5 * probits.var(axis=1, ddof=1), 5))
    z = max(level, spread, key=lambda x: abs(x.mean()))
    # Pooling barely moves strata this large, so its median lies within one sd of the unpooled centre.
    assert fit.checks["pooling"].table["conflict"].iloc[0] == pytest.approx(abs(z.mean()), abs=z.std())


def test_the_deviance_and_the_range_of_replicated_counts_are_binomial_in_each_stratum():
    fit = quick_fit(table_of("a", {"x": [300, 700], "y": [10, 30]}), GIBBS, **PERFECT)
    x, y = (fit.draws("prevalence", stratum=herd) for herd in "xy")
    deviance = -2 * (stats.binom.logpmf(300, 1000, x) + stats.binom.logpmf(10, 40, y))
    assert fit.criteria()["deviance"] == pytest.approx(deviance.mean())
    cell, exact = fit.checks["fit"].table.iloc[0], stats.betabinom(1000, 301, 701)
    error = Z * np.sqrt(0.025 * 0.975 / len(x))
    for end, level in [(cell["lower"], 0.025), (cell["upper"], 0.975)]:
        assert exact.cdf(end - 1) - error < level < exact.cdf(end) + error


def test_the_standard_error_of_two_resamples_is_their_sample_deviation():
    model = lcm.latent_class_model(table_of("a", [30_000, 70_000]), **PERFECT)
    found = row(lcm.mle(model, bootstrap=2, **QUIET).summary(prob=0.5), "prevalence")
    gap = 2 * (found["upper"] - found["lower"])  # the quartiles of two values span half their distance
    assert gap > 0
    assert found["se"] == pytest.approx(statistics.stdev([0, gap]))


def test_agreements_and_disagreements_of_a_pair_are_counted():
    table = quick_fit(table_of("ab", [6, 2, 3, 9]), GIBBS).checks["duplicates"].table
    assert (table["agree"].item(), table["disagree"].item()) == (6 + 9, 2 + 3)
