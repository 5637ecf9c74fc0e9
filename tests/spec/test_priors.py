import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import lcm_pymc as lcm


@pytest.mark.parametrize(
    ("interval", "published"),
    [((0.05, 0.45), (4.44, 13.31)), ((0.65, 0.95), (21.96, 5.49)), ((0.9, 1.0), (71.25, 3.75))],
)
def test_a_range_gives_the_coefficients_of_josephs_table_5(interval, published):
    prior = lcm.Beta.from_interval(*interval)
    assert (round(prior.a, 2), round(prior.b, 2)) == published


@given(
    st.floats(0.01, 0.9), st.floats(0.01, 0.09), st.sampled_from([(0.025, 0.975), (0.5, 0.95), (0.1, 0.3)])
)
def test_quantiles_are_matched(low, gap, levels):
    prior = lcm.Beta.from_quantiles(dict(zip(levels, (low, low + gap))))
    np.testing.assert_allclose(stats.beta.cdf([low, low + gap], prior.a, prior.b), levels, atol=1e-7)


@given(st.floats(0.3, 1.0), st.floats(0.02, 0.2), st.booleans())
def test_a_mode_and_a_tail_are_matched(mode, gap, mirrored):
    if mirrored:
        prior = lcm.Beta.from_mode(1 - mode, below=1 - mode + gap)
        prior = lcm.Beta(prior.b, prior.a)
    else:
        prior = lcm.Beta.from_mode(mode, above=mode - gap)
    assert (prior.a - 1) / (prior.a + prior.b - 2) == pytest.approx(mode)
    assert stats.beta.sf(mode - gap, prior.a, prior.b) == pytest.approx(0.95)


def test_a_mean_and_a_sample_size():
    assert lcm.Beta.from_mean(0.75, 20) == lcm.Beta(15, 5)


def test_an_earlier_posterior_keeps_its_mean_and_spread(three_tests_fit):
    prior = lcm.Beta.from_fit(three_tests_fit, "prevalence", stratum="south")
    draws = three_tests_fit.idata.posterior["prevalence"].sel(stratum="south").to_numpy()
    assert stats.beta.mean(prior.a, prior.b) == pytest.approx(draws.mean())
    assert stats.beta.std(prior.a, prior.b) == pytest.approx(draws.std())
    with pytest.raises(lcm.ModelError, match="Say which"):
        lcm.Beta.from_fit(three_tests_fit, "sensitivity")


@pytest.mark.parametrize(
    ("prior", "cdf"),
    [
        (lcm.Beta(2, 1, lower=0.5), lambda x: (x**2 - 0.25) / 0.75),
        (lcm.Uniform(0.2, 0.6), stats.uniform(0.2, 0.4).cdf),
        (lcm.Normal(1, 2), stats.norm(1, 2).cdf),
        (lcm.LogitNormal(1, 2), lambda x: stats.norm(1, 2).cdf(special.logit(x))),
        (lcm.HalfNormal(2), stats.halfnorm(scale=2).cdf),
        (lcm.Gamma(3, 2), stats.gamma(3, scale=0.5).cdf),
    ],
)
def test_quantiles_and_densities_agree_with_scipy(prior, cdf):
    levels = np.array([0.05, 0.4, 0.9])
    x = prior.quantile(levels)
    np.testing.assert_allclose(cdf(x), levels)
    np.testing.assert_allclose(prior._cdf(x), levels)
    log_density = np.log((cdf(x + 1e-6) - cdf(x - 1e-6)) / 2e-6)
    np.testing.assert_allclose(np.diff(prior._log_kernel(x)), np.diff(log_density), atol=1e-5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: lcm.Beta(0, 1), "a must be positive"),
        (lambda: lcm.Beta(1, float("nan")), "finite number"),
        (lambda: lcm.Beta("2", 1), "finite number"),
        (lambda: lcm.Beta(1, 1, lower=0.6, upper=0.4), "must be below"),
        (lambda: lcm.Beta(2000, 1, upper=0.1), "almost no probability"),
        (lambda: lcm.Uniform(0.5, 0.5), "must be below"),
        (lambda: lcm.Normal(0, -1), "sigma must be positive"),
        (lambda: lcm.Beta.from_interval(65, 95), "Write 65% as 0.65"),
        (lambda: lcm.Beta.from_interval(0.9, 0.8), "must be below"),
        (lambda: lcm.Beta.from_quantiles({0.025: 0.9, 0.975: 0.8}), "must be below"),
        (lambda: lcm.Beta.from_quantiles({0.5: 0.9}), "two quantiles"),
        (lambda: lcm.Beta.from_mode(0.8, above=0.9), "must itself be above"),
        (lambda: lcm.Beta.from_mode(0.8), "exactly one"),
        (lambda: lcm.Beta.from_mode(0.9, above=0.01), "No Beta"),
        (lambda: lcm.Beta.from_mean(1, 10), "strictly between"),
    ],
)
def test_an_impossible_prior_is_refused_with_its_cause(make, cause):
    with pytest.raises(lcm.ModelError, match=cause):
        make()
