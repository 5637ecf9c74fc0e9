"""Groups, offsets, pools, herds and joint accuracies against sums and integrals written out here."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special, stats
from support import Z

import lcm_pymc as lcm
from lcm_pymc._engine.density import posterior_program
from lcm_pymc._model.build import problem_of

N = lcm.Normal(0, 1)


@pytest.fixture(scope="module")
def frame():
    """Synthetic."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(0, 2, (24, 2)).astype(float), columns=["a", "b"])
    frame.loc[::5, "b"] = np.nan
    return frame.assign(
        s=list("xyz") * 8,
        g=rng.choice(list("pq"), 24),
        lab=rng.choice([7, 8, 9], 24),
        x=rng.normal(size=24).round(1),
        year=[0.0, 1.0, 3.0] * 8,
        size=rng.integers(1, 4, 24),
        n=rng.integers(1, 4, 24),
    )


def record(row, prevalence, se, sp):
    """The chance of a row's results."""
    given = [1.0, 1.0]
    for result, s, c in zip((row.a, row.b), se, sp):
        if not np.isnan(result):
            given = [given[0] * (s if result else 1 - s), given[1] * (1 - c if result else c)]
    return prevalence * given[0] + (1 - prevalence) * given[1]


def plain(value):
    return [[value(name, test) for test in "ab"] for name in ("sensitivity", "specificity")]


def grouped(value, row):
    def intercept(name, test, group, level):
        return value(f"{name}_sd", test, None, group) * value(
            f"{name}_offset", test, None, f"{group} {level}"
        )

    eta = (
        value("prevalence_coef", None, None, "Intercept") + value("prevalence_coef", None, None, "x") * row.x
    )
    eta += np.log(row.year + 1) + intercept("prevalence", None, "s", row.s)
    eta += intercept("prevalence", None, "s:g", f"{row.s}:{row.g}") + intercept(
        "prevalence", None, "lab", row.lab
    )
    se = special.ndtr(
        value("sensitivity_coef", "a", None, "Intercept") + intercept("sensitivity", "a", "lab", row.lab)
    )
    sp = [value("specificity", test) for test in "ab"]
    return record(row, 1 - np.exp(-np.exp(eta)), [se, value("sensitivity", "b")], sp)


def any_of(p, size):
    states = itertools.product([0, 1], repeat=size)
    return sum(p ** sum(x) * (1 - p) ** (size - sum(x)) for x in states if any(x))


def pooled(value, row):
    eta = (
        value("prevalence_coef", None, None, "Intercept") + value("prevalence_coef", None, None, "x") * row.x
    )
    return record(row, any_of(special.expit(eta), row.size), *plain(value))


def bivariate(value, row):
    names = ("sensitivity", "specificity")
    sd, rho = np.array([value(f"{x}_sd", "a") for x in names]), value("correlation", "a")
    root = np.linalg.cholesky(np.outer(sd, sd) * [[1, rho], [rho, 1]])
    means = [
        value(f"{x}_coef", "a", None, "Intercept") + value(f"{x}_coef", "a", None, "year") * row.year
        for x in names
    ]
    se, sp = special.expit(means + root @ [value(f"{x}_offset", "a", row.s) for x in names])
    prevalence = value("prevalence", None, row.s)
    return record(row, prevalence, [se, value("sensitivity", "b")], [sp, value("specificity", "b")])


def hsroc(value, row):
    """The result is positive when a Normal of the subject's class passes the study's threshold."""
    a, t = (
        value("hsroc_coef", "a", None, f"{x}: Intercept")
        + value("hsroc_sd", "a", None, x) * value("hsroc_offset", "a", row.s, x)
        for x in ("accuracy", "threshold")
    )
    spread = np.exp(value("hsroc_coef", "a", None, "shape") / 2)
    se, sp = stats.norm.sf(t, a / 2, spread), stats.norm.cdf(t, -a / 2, 1 / spread)
    prevalence = value("prevalence", None, row.s)
    return record(row, prevalence, [se, value("sensitivity", "b")], [sp, value("specificity", "b")])


def by_herd(value, frame):
    share, mean, precision = map(value, ("herd_prevalence", "prevalence_mean", "prevalence_precision"))
    powers, total = (mean * precision - 1, (1 - mean) * precision - 1), 0
    for _, herd in frame.groupby("s"):

        def given(p, herd=herd):
            return np.prod([record(x, any_of(p, x.size), *plain(value)) ** x.n for x in herd.itertuples()])

        area = integrate.quad(given, 0, 1, weight="alg", wvar=powers, epsabs=0)[0]
        total += np.log(share * area / special.beta(*np.add(powers, 1)) + (1 - share) * given(0))
    return total


def by_row(chance):
    return lambda value, frame: sum(row.n * np.log(chance(value, row)) for row in frame.itertuples())


CASES = {
    "groups": (
        {
            "prevalence": lcm.Regression(
                "x + (1|s/g) + (1|lab) + offset(log(year + 1))", intercept=N, effects=N, link="cloglog"
            ),
            "sensitivity": {"a": lcm.Regression("(1|lab)", intercept=N, link="probit", sd=lcm.Gamma(2, 4))},
        },
        by_row(grouped),
    ),
    "pools": ({"prevalence": lcm.Regression("x", intercept=N, effects=N)}, by_row(pooled)),
    "bivariate": (
        {"accuracy": {"a": lcm.Bivariate(mean=N, formula="year", effects=N, eta=2)}},
        by_row(bivariate),
    ),
    "hsroc": ({"accuracy": {"a": lcm.HSROC(accuracy=lcm.Uniform(0, 4))}}, by_row(hsroc)),
    "herds": ({"prevalence": lcm.HerdPrevalence()}, by_herd),
}


def model_of(frame, case):
    pools = {"pool_size": "size"} if case in ("pools", "herds") else {}
    data = lcm.read_data(
        frame, ["a", "b"], stratum="s", count="n", covariates=["g", "lab", "x", "year"], **pools
    )
    return lcm.latent_class_model(data, **CASES[case][0])


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_and_the_tape_equal_the_written_out_model(frame, case):
    problem, rng = problem_of(model_of(frame, case)), np.random.default_rng(1)
    space, program, found = problem.space, posterior_program(problem), []
    for z in space.unconstrain(problem.start) + rng.uniform(-0.8, 0.8, (2, space.size)):
        theta = space.theta(z)
        named = {tuple(entry.label): x for entry, x in zip(problem.plan.parameters, theta)}
        expected = CASES[case][1](lambda *key, named=named: named[(*key, None, None, None)[:4]], frame)
        assert problem.log_likelihood(theta) == pytest.approx(expected, abs=1e-5)
        found.append(program(z)[0] - problem.log_posterior(theta))
    assert found[0] == pytest.approx(found[1], abs=1e-8)
    numeric = [(program(z + step)[0] - program(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(z))]
    np.testing.assert_allclose(program(z)[1], numeric, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_pymc_has_the_same_likelihood_and_draws_from_it(frame, case):
    model = model_of(frame, case)
    problem, names = problem_of(model), [x.name for x in model.free_RVs]
    drawn = pm.draw([*model.free_RVs, *model.observed_RVs], random_seed=1, mode="FAST_COMPILE")
    assert drawn[-1].sum() == frame["n"].sum()
    theta, point = problem.start.copy(), {}
    for family, (positions, constants) in problem.space.families.items():
        variable = model[f"{family}_parameters"]
        values = theta[positions] / (constants[2] if family == "normal" else 1)
        if transform := model.rvs_to_transforms[variable]:
            values = transform.forward(values, *variable.owner.inputs).eval(mode="FAST_COMPILE")
        point[model.rvs_to_values[variable].name] = values
    assert len(point) == len(names)
    logp = model.compile_fn(
        model.datalogp, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    assert logp(point) == pytest.approx(problem.log_likelihood(theta), abs=1e-6)


@pytest.mark.parametrize("eta", [1, 3])
def test_the_correlations_prior_is_lkj(eta):
    """With no subject of known disease, the data say nothing of it. Its variance is 1 / (2 eta + 1)."""
    frame = pd.DataFrame({"t": [0, 1] * 3, "study": list("aabbcc"), "gold": 0})
    data = lcm.read_data(frame, "t", stratum="study", truth="gold")
    model = lcm.latent_class_model(data, accuracy={"t": lcm.Bivariate(eta=eta)}, better_than_chance=False)
    squares = lcm.fit(model, random_seed=1, checks=False, progressbar=False).draws("correlation") ** 2
    assert abs(squares.mean() - 1 / (2 * eta + 1)) < Z * squares.std() / np.sqrt(len(squares) / 3)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: {"prevalence": lcm.Regression("(x|g)")}, "Random slopes"),
        (lambda: {"prevalence": lcm.Regression("(1|g) + (1|g)")}, "twice"),
        (lambda: {"prevalence": lcm.Regression("(1|labb)")}, "Did you mean 'lab'"),
        (lambda: {"prevalence": lcm.Regression("offset(__import__('os').getpid())")}, "formula"),
        (lambda: {"prevalence": lcm.Regression("(1|__import__('os').getpid())")}, "random intercept"),
        (lambda: {"prevalence": lcm.Regression("x", sd=0.5)}, "no random intercept"),
        (lambda: {"sensitivity": lcm.HerdPrevalence()}, "HerdPrevalence"),
        (lambda: {"prevalence": lcm.HerdPrevalence(), "latent": "explicit"}, "explicit"),
        (lambda: {"accuracy": {"a": lcm.HSROC()}, "sensitivity": {"a": 0.9}}, "of its own"),
        (lambda: {"sensitivity": lcm.PerStratum(by="g")}, "'g'"),
        (lambda: {"panels": ["x"]}, "true status"),
    ],
)
def test_bad_declarations(frame, declare, message):
    data = lcm.read_data(frame, ["a", "b"], stratum="s", count="n", covariates=["g", "lab", "x"])
    with pytest.raises(lcm.ModelError, match=message):
        lcm.latent_class_model(data, **declare())


def test_two_studies_are_too_few_and_pools_have_whole_sizes(frame):
    data = lcm.read_data(frame, ["a", "b"], stratum="g", count="n")
    with pytest.raises(lcm.ModelError, match="at least 3"):
        lcm.latent_class_model(data, accuracy={"a": lcm.Bivariate()})
    for size in (0, -1, 2.5):
        with pytest.raises(lcm.DataError, match="size"):
            lcm.read_data(frame.assign(size=size), ["a", "b"], count="n", pool_size="size")
    assert lcm.Beta.from_counts(8, 10) == lcm.Beta(9, 3)
    with pytest.raises(lcm.ModelError, match="successes"):
        lcm.Beta.from_counts(11, 10)
