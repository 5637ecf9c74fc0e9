"""What the builder returns, and what it refuses."""

import gc
import weakref

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from support import Z, mcse, quick_fit, row, table_of

import lcm_pymc as lcm
from lcm_pymc._model.build import problem_of
from lcm_pymc._model.ops import NUMPY


@pytest.fixture(scope="module")
def data():
    """Synthetic."""
    frame = pd.DataFrame(
        {
            "a": [1, 1, 0, 0, 1, 0],
            "b": [1, 0, 1, 0, 1, 0],
            "c": [1, 0, None, 0, 0, 1],
            "herd": ["x", "y"] * 3,
            "age": [1.0, 2, 3, 4, 5, 6],
            "delta": [-1.0, 0, 1, 0, 1, 2],
            "sex": ["f", "f", "m", "m", "f", "m"],
            "my age": [1.0, 2, 3, 4, 5, 9],
        }
    )
    return lcm.read_data(frame, ["a", "b", "c"], stratum="herd", covariates=["age", "delta", "sex", "my age"])


REFUSED = [
    (lambda: {"sensitivity": {"A": lcm.Beta(2, 1)}}, "Unknown test 'A'. Did you mean 'a'"),
    (lambda: {"sensitivity": 90}, "Write 90% as 0.9"),
    (lambda: {"sensitivity": lcm.Normal(0, 1)}, "outside 0 to 1"),
    (lambda: {"sensitivity": "high"}, "must be a number, a prior"),
    (lambda: {"prevalence": {"x": 0.2}}, "wrap the dict in PerStratum"),
    (lambda: {"prevalence": lcm.PerStratum({"z": 0.2})}, "Unknown stratum 'z'"),
    (lambda: {"prevalence": lcm.PerStratum(tie=["x", "y"])}, "list of lists"),
    (lambda: {"prevalence": lcm.PerStratum(tie=[["x", "y"], ["y"]])}, "none twice"),
    (lambda: {"prevalence": lcm.PerStratum({"x": 0.1, "y": 0.2}, tie=[["x", "y"]])}, "different priors"),
    (lambda: {"prevalence": lcm.PerStratum(lcm.Hierarchical())}, "already varies by stratum"),
    (lambda: {"prevalence": 0.5, "sensitivity": 0.9, "specificity": 0.9}, "nothing to estimate"),
    (lambda: {"sensitivity": {"a": 1, "b": 1}, "specificity": {"a": 1, "b": 1}}, r"pattern .* = \(- \+ \?\)"),
    (lambda: {"prevalence": lcm.Regression("agee")}, "Did you mean 'age'"),
    (lambda: {"prevalence": lcm.Regression("a ~ age")}, "right-hand side"),
    (lambda: {"prevalence": lcm.Regression("age +* sex")}, "Cannot read the formula"),
    (lambda: {"prevalence": lcm.Regression("age^2")}, "means only age"),
    (lambda: {"prevalence": lcm.Regression("I((age > 2) + (age > 4))")}, "would mean 'or'"),
    (lambda: {"prevalence": lcm.Regression("I(age * (sex != 'M'))")}, "Unknown level of sex 'M'"),
    (lambda: {"prevalence": lcm.Regression("I(age * (herd != 10))")}, "Levels are text"),
    (lambda: {"prevalence": lcm.Regression("log(delta)")}, "not finite at"),
    (lambda: {"prevalence": lcm.Regression("I(age * 0)")}, "the same for every subject"),
    (lambda: {"prevalence": lcm.Regression("age", effects={"sex": 0})}, "Unknown term 'sex'"),
    (lambda: {"prevalence": lcm.Regression("age", link="log")}, "Unknown link"),
    (lambda: {"prevalence": lcm.Regression("0 + age", intercept=0)}, "has no intercept"),
    (lambda: {"prevalence": lcm.Regression("age", effects=lcm.Beta(1, 1))}, "must be Normal"),
    (lambda: {"prevalence": lcm.Catalytic("delta")}, "never be negative"),
    (lambda: {"prevalence": lcm.Catalytic("sex")}, "is categorical"),
    (lambda: {"prevalence": lcm.Catalytic({"age": lcm.Normal(0, 1)})}, "cannot be negative"),
    (
        lambda: {"prevalence": lcm.RiskFunction(lambda age, b: b * age, {"b": lcm.Uniform(1, 2)})},
        "between 0 and 1",
    ),
    (
        lambda: {"prevalence": lcm.RiskFunction(lambda age, b: age / 9, {"b": lcm.Beta(1, 1)})},
        "does not use it",
    ),
    (lambda: {"prevalence": lcm.RiskFunction(lambda years: years, {})}, "Unknown covariate 'years'"),
    (lambda: {"sensitivity": 0.9, "dependence": [lcm.Covariance("a", "b", covs=0.2)]}, "its bound is 0.09"),
    (lambda: {"dependence": [lcm.Covariance("a", "b", covc=0.3)]}, "its bound is 0.25"),
    (
        lambda: {"sensitivity": lcm.Uniform(0.9, 1), "dependence": [lcm.Covariance("a", "b", covs=0.2)]},
        "non-negative",
    ),
    (lambda: {"dependence": [lcm.Covariance("a", "b", covs=-0.01)]}, "sign='any'"),
    (
        lambda: {"dependence": [lcm.Covariance("a", "b", within="healthy", covs=0.01)]},
        "belongs to the diseased",
    ),
    (lambda: {"dependence": [lcm.Covariance("a", "b"), lcm.Covariance("b", "a")]}, "declared twice"),
    (lambda: {"dependence": [lcm.Covariance("a", "b"), lcm.RandomEffect()]}, "another kind"),
    (lambda: {"dependence": [lcm.RandomEffect(["a"])]}, "at least two tests"),
    (lambda: {"dependence": [("a", "b")]}, "must list Covariance"),
    (lambda: {"verification": lcm.Verification(test="a")}, "truth="),
    (lambda: {"latent": "gibbs"}, "Unknown value of latent"),
    (
        lambda: {"sensitivity": 0.3, "specificity": lcm.Uniform(0, 0.5), "better_than_chance": ["a"]},
        "must exceed 1",
    ),
]


@pytest.mark.parametrize(("declare", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_what_cannot_be_supported_is_refused_with_its_cause(data, declare, cause):
    with pytest.raises(lcm.ModelError, match=cause):
        lcm.latent_class_model(data, **declare())


@pytest.mark.parametrize(
    "formula",
    [
        "I(open('{marker}', 'w'))",
        "{{__import__('pathlib').Path('{marker}').touch()}}",
        "I(age.to_csv('{marker}'))",
        "np.save('{marker}', age)",
        "C(sex, [open('{marker}', 'w')])",
        "C(sex, levels=(lambda: open('{marker}', 'w'))())",
        "I('`' + str(open('{marker}', 'w')) + '`')",
        "I(age + 9**9**9)",
    ],
)
def test_a_formula_cannot_run_code(data, formula, tmp_path):
    marker = tmp_path / "ran.npy"
    with pytest.raises(lcm.ModelError, match="formula"):
        lcm.latent_class_model(data, prevalence=lcm.Regression(formula.format(marker=marker.as_posix())))
    assert not marker.exists()


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("age * sex", ["age", "sex[T.m]", "age:sex[T.m]"]),
        ("C(sex, Treatment('m'))", ["C(sex, Treatment('m'))[T.f]"]),
        ("`my age` + log(`my age`) + I(age > 3)", ["my age", "log(`my age`)", "I(age > 3)"]),
        ("(age + sex)**2 + I(age**2)", ["age", "sex[T.m]", "I(age ** 2)", "age:sex[T.m]"]),
        ("I(1 * (age > 2) + (sex == 'm'))", ["I(1 * (age > 2) + (sex == 'm'))"]),
        ("herd + sqrt(age)", ["herd[T.y]", "sqrt(age)"]),
    ],
)
def test_ordinary_formulas_are_accepted(data, formula, terms):
    model = lcm.latent_class_model(data, prevalence=lcm.Regression(formula))
    assert list(model.coords["prevalence_coef_term"]) == ["Intercept", *terms]


def test_a_perfect_test_has_no_covariance_to_estimate(data):
    model = lcm.latent_class_model(data, specificity={"a": 1.0}, dependence=[lcm.Covariance("a", "b")])
    assert problem_of(model).plan.n_parameters == 2 + 3 + 2 + 1


def test_pymc_samples_the_model_as_we_do(three_tests, three_tests_fit):
    model = lcm.latent_class_model(three_tests)
    assert type(model) is pm.Model
    trace = pm.sample(1000, tune=500, chains=2, cores=1, model=model, random_seed=1, progressbar=False)
    for name, labels in [("prevalence", {"stratum": "north"}), ("sensitivity", {"test": "b"})]:
        theirs, ours = (
            trace.posterior[name].sel(labels).to_numpy().ravel(),
            three_tests_fit.draws(name, **labels),
        )
        assert abs(theirs.mean() - ours.mean()) < Z * np.hypot(mcse(theirs, 2), mcse(ours))


def test_pymc_draws_replicates_from_our_fit(three_tests, three_tests_fit):
    thinned = three_tests_fit.idata.posterior.isel(draw=slice(None, None, 20))
    predictive = pm.sample_posterior_predictive(
        thinned, model=three_tests_fit.model, random_seed=1, progressbar=False
    )
    counts = predictive.posterior_predictive["counts"]
    assert (counts.sum("row") == three_tests.n_subjects).all()
    expected = three_tests_fit.checks["fit"].table.set_index(["stratum", "pattern"])["expected"]
    drawn = counts.sel(row="south: + - +").to_numpy().ravel()
    assert abs(drawn.mean() - expected["south", "+ - +"]) < Z * mcse(drawn)


@pytest.mark.parametrize("latent", ["marginal", "explicit"])
def test_a_discarded_model_frees_its_data(latent):
    data = table_of("ab", [5, 5, 5, 5])
    lcm.latent_class_model(data, sensitivity=lcm.Beta(2, 1, lower=0.5), latent=latent)
    reference = weakref.ref(data)
    del data
    gc.collect()
    assert reference() is None


def test_pymc_can_copy_the_model_and_starts_it_where_tests_beat_chance(three_tests):
    start = lcm.latent_class_model(three_tests).copy().initial_point()
    assert (start["beta_parameters_logodds__"][2:] > 1).all()


@pytest.mark.parametrize("latent", ["marginal", "explicit"])
def test_prior_predictive_draws_follow_the_priors(latent):
    truncated = lcm.Beta(2, 1, lower=0.5)
    model = lcm.latent_class_model(
        table_of("ab", [5, 5, 5, 5]),
        prevalence=0.25,
        sensitivity=truncated,
        specificity=lcm.Beta(9, 1),
        latent=latent,
    )
    drawn = pm.sample_prior_predictive(1000, model=model, random_seed=1)
    sensitivity = drawn.prior["sensitivity"].sel(test="a").to_numpy().ravel()
    assert stats.kstest(sensitivity, lambda x: (x**2 - 0.25) / 0.75).pvalue > 1e-5
    if latent == "marginal":
        both = drawn.prior_predictive["counts"].sel(row="+ +").to_numpy().ravel()
    else:
        both = drawn.prior_predictive["results"].min("result").sum("subject").to_numpy().ravel()
    assert abs(both.mean() - 20 * (0.25 * (7 / 9) ** 2 + 0.75 * 0.1**2)) < Z * stats.sem(both)


def test_default_priors_do_not_depend_on_a_covariates_units():
    years = np.linspace(1, 60, 300)
    design = lcm.study_design(["a", "b", "c"], pd.DataFrame({"years": years, "days": 365 * years + 10_000}))
    model = lcm.latent_class_model(design, prevalence=lcm.Regression("years"))
    values = {"prevalence_coef": {"Intercept": -2, "years": 0.06}, "sensitivity": 0.85, "specificity": 0.9}
    data = lcm.simulate(model, values, random_seed=1)
    by_year, by_day = (quick_fit(data, prevalence=lcm.Regression(unit)) for unit in ("years", "days"))
    slope = by_day.draws("prevalence_coef", term="days")
    pairs = [
        (by_year.draws("prevalence_coef", term="years"), 365 * slope),
        (
            by_year.draws("prevalence_coef", term="Intercept"),
            by_day.draws("prevalence_coef", term="Intercept") + 10_000 * slope,
        ),
        (by_year.draws("prevalence"), by_day.draws("prevalence")),
    ]
    for first, second in pairs:
        assert abs(first.mean() - second.mean()) < Z * np.hypot(mcse(first), mcse(second))
    odds_ratio = row(by_year.summary(), "prevalence_odds_ratio", term="years")
    assert odds_ratio["median"] == pytest.approx(np.exp(np.median(pairs[0][0])))


def test_a_given_prior_applies_to_the_covariate_as_written(data):
    """A test with sensitivity + specificity = 1 says nothing of prevalence, so the posterior is the prior."""
    form = lcm.Regression("age", intercept=lcm.Normal(-3, 0.5), effects={"age": lcm.Normal(0.4, 0.1)})
    fit = quick_fit(data, prevalence=form, sensitivity=0.5, specificity=0.5)
    for term, mean, sd in [("Intercept", -3, 0.5), ("age", 0.4, 0.1)]:
        draws = fit.draws("prevalence_coef", term=term)
        assert abs(draws.mean() - mean) < Z * mcse(draws)
        assert abs(((draws - mean) ** 2).mean() - sd**2) < Z * mcse((draws - mean) ** 2)


def test_a_risk_functions_operations_are_replayed_as_pytensor_computes_them(data):
    def risk(age, a, b):
        x = a * age - b
        parts = [
            pt.tanh(x),
            pt.erf(x),
            pt.erfc(x),
            abs(x),
            pt.clip(x, -0.1, 0.3),
            pt.softplus(x),
            pt.sqr(x),
            -x,
        ]
        parts += [
            pt.maximum(x, 0.1),
            pt.minimum(x, 0.1),
            pt.expm1(x),
            pt.log1p(age * a),
            pt.sqrt(age) ** b,
            pt.exp(x),
            pt.log(a),
        ]
        return pt.sigmoid(sum(part / (i + 2) for i, part in enumerate(parts)))

    form = lcm.RiskFunction(risk, {"a": lcm.Uniform(0, 0.5), "b": lcm.Uniform(0, 1)})
    problem = problem_of(lcm.latent_class_model(data, prevalence=form, sensitivity=0.9, specificity=0.9))
    assert problem.plan.replayable
    ages = problem.cells.covariates["age"].to_numpy()
    expected = risk(*map(pt.as_tensor, [ages, np.float64(0.2), np.float64(0.6)])).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(
        problem.cells(NUMPY, np.array([0.2, 0.6]))[problem.cells.where[:, 0]], expected
    )
