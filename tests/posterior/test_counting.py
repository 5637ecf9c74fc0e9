"""Every reported quantity, against counting in a huge simulated population whose true status is known."""

import itertools

import numpy as np
import pandas as pd
import pytest
from random_models import HERDS, RandomModel
from scipy import special, stats
from support import Z, fit_at, mcse, quick_fit, row

import lcm_pymc as lcm

#: Each subject of the sample stands for so many.
COPIES = 10**11
#: Some 20,000 numbers are compared, and a correct library then fails once in 25,000 runs.
LIMIT = 6


class Population:
    """Subjects like a random model's, drawn by the oracle and counted by type, class and pattern."""

    def __init__(self, case, theta, **given):
        oracle, rng, rows = case.oracle(theta), np.random.default_rng(0), []
        for subject in case.frame.assign(**given).itertuples():
            ill = rng.binomial(COPIES * subject.n, oracle.prevalence(subject))
            for diseased, size in [(True, ill), (False, COPIES * subject.n - ill)]:
                cells = oracle.within_class(subject, diseased)
                chances = np.clip(list(cells.values()), 0, None)
                for pattern, n in zip(cells, rng.multinomial(size, chances / chances.sum())):
                    verified = rng.binomial(n, oracle.chance_verified(subject, diseased, pattern[0]))
                    rows.append((subject.Index, subject.herd, diseased, *map(bool, pattern), n, verified))
        self.frame = pd.DataFrame(rows, columns=["type", "herd", "ill", *case.tests, "n", "verified"])
        self.columns = {name: column.to_numpy() for name, column in self.frame.items()}

    def __getitem__(self, name):
        return self.columns[name]

    def share(self, event, among, stratum, counted="n"):
        """A proportion and its standard error."""
        among = among & (pd.isna(stratum) | (self["herd"] == stratum))
        n = max(self["n"][among].sum(), 1)
        p = self[counted][among & event].sum() / n
        return np.array([p, np.sqrt((p * (1 - p) + 1 / n) / n)])

    def accuracy(self, name, positive, stratum):
        ill = self["ill"]
        event, among = {
            "sensitivity": (positive, ill),
            "specificity": (~positive, ~ill),
            "ppv": (ill, positive),
            "npv": (~ill, ~positive),
        }[name]
        return self.share(event, among, stratum)

    def covariance(self, name, a, b, stratum):
        """Between two tests among subjects of one type and class, averaged over that class."""
        among = (self["ill"] == (name == "covs")) & (pd.isna(stratum) | (self["herd"] == stratum))
        n, kind = self["n"] * among, self["type"]
        first, second = (
            x - (np.bincount(kind, n * x) / np.bincount(kind, n).clip(1))[kind] for x in (self[a], self[b])
        )
        return np.array([n @ (first * second) / n.sum(), 1 / np.sqrt(n.sum())])

    def count(self, label):
        name, everybody = label.parameter, self["n"] >= 0
        if name == "prevalence":
            return self.share(self["ill"], everybody, label.stratum)
        if name == "verification":
            among = (self["ill"] == label.term.startswith("diseased")) & (
                self["a"] == ("_positive" in label.term)
            )
            return self.share(everybody, among, label.stratum, "verified")
        if name in ("covs", "covc"):
            return self.covariance(name, *label.test.split(":"), label.stratum)
        if name.endswith("_difference"):
            first, second = (self.accuracy(name[:11], self[x], label.stratum) for x in label.test.split(":"))
            return np.array([first[0] - second[0], first[1] + second[1]])
        if name.startswith("lr_"):
            result = self[label.test] == (name == "lr_positive")
            top, bottom = (self.share(result, self["ill"] == ill, label.stratum) for ill in (True, False))
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = top[0] / bottom[0]
                return np.array([ratio, (top[1] + ratio * bottom[1]) / bottom[0]])
        return self.accuracy(name, self[label.test], label.stratum)


def assert_counted(value, counted, label):
    # The last term allows for the two quadrature rules of a random effect.
    assert value == counted[0] or abs(value - counted[0]) <= LIMIT * counted[1] + 1e-7, label


@pytest.mark.parametrize("seed", range(40))
def test_every_quantity_can_be_counted(seed):
    case = RandomModel(seed)
    theta = case.problem.space.theta(case.point())
    fit, tests = fit_at(case.problem, theta), case.tests
    used = case.problem.plan.columns
    for at in [None, {used[0]: {"age": 1.0, "sex": "m"}[used[0]]}] if used else [None]:
        population = Population(case, theta, **(at or {}))
        tables = [fit.summary(at=at), fit.likelihood_ratios(at=at)]
        tables += [fit.difference(tests[-1], tests[0], at=at)] if len(tests) > 1 else []
        for label in pd.concat(tables).itertuples():
            if not label.parameter.endswith(
                ("_coef", "_odds_ratio", "_sd", "_new", "loading", "population_prevalence")
            ):
                assert_counted(label.mean, population.count(label), label)
        for chosen, k in [(tests, 1), (tests, len(tests)), (tests[-3:], min(2, len(tests)))]:
            positive = sum(population[test].astype(int) for test in chosen) >= k
            for label in fit.scheme(k, chosen, at=at).itertuples():
                assert_counted(
                    label.mean, population.accuracy(label.parameter, positive, label.stratum), label
                )

    population, new = Population(case, theta), case.frame.drop(columns="gold", errors="ignore")
    for subject, predicted in zip(new.itertuples(), fit.predict(new)):
        alike = population["type"] == subject.Index
        for test in (test for test in tests if not np.isnan(getattr(subject, test))):
            alike &= population[test] == getattr(subject, test)
        assert_counted(predicted, population.share(population["ill"], alike, None), subject)


@pytest.fixture(scope="module")
def by_symptoms():
    """6,000 verified subjects in two clinics, at their expected counts."""
    rows = []
    for symptoms, size, p, se, sp in [(1, 1800, 0.6, 0.95, 0.85), (0, 4200, 0.05, 0.5, 0.98)]:
        cells = [p * se, p * (1 - se), (1 - p) * (1 - sp), (1 - p) * sp]
        rows += [(symptoms, *y, round(size * c)) for y, c in zip(itertools.product([1, 0], repeat=2), cells)]
    data = lcm.read_data(
        pd.DataFrame(rows, columns=["symptoms", "gold", "a", "n"]),
        ["a"],
        covariates="symptoms",
        truth="gold",
        count="n",
    )
    rate = lcm.Regression("symptoms")
    return quick_fit(data, prevalence=rate, sensitivity=rate, specificity=rate)


def test_sensitivity_is_that_of_the_diseased_unless_the_plain_average_is_asked_for(by_symptoms):
    for average, counted in [("class", 1131 / 1290), ("subjects", 0.3 * 0.95 + 0.7 * 0.5)]:
        found = row(by_symptoms.summary(average=average), "sensitivity")
        # The priors are weak, so they move the mean by a small part of its spread.
        assert found["mean"] == pytest.approx(counted, abs=found["sd"] / 4)
        assert by_symptoms.draws("sensitivity", average=average).mean() == pytest.approx(found["mean"])
    assert by_symptoms.draws("sensitivity", at={"symptoms": 0}).mean() == pytest.approx(0.5, abs=0.01)


def test_the_populations_prevalence_is_as_uncertain_as_a_plain_proportion(by_symptoms):
    within = (1800 * 0.6 * 0.4 + 4200 * 0.05 * 0.95) / 6000
    for name, variance in [("prevalence", within), ("population_prevalence", 0.215 * 0.785)]:
        squares = (by_symptoms.draws(name) - 0.215) ** 2
        assert squares.mean() == pytest.approx(variance / 6000, abs=Z * mcse(squares))
    assert "population_prevalence" in by_symptoms.idata.posterior
    assert "population_prevalence" not in set(by_symptoms.summary(at={"symptoms": 1})["parameter"])


def test_an_animal_from_a_new_herd_gets_the_share_of_such_animals_that_are_diseased():
    rng, n = np.random.default_rng(1), 2_000_000
    ill = rng.random(n) < special.expit(rng.normal(-2.5, 2, n))
    counted = ill[rng.random(n) < np.where(ill, 0.9, 0.05)].mean()
    data = lcm.read_data(pd.DataFrame({"a": [0, 1], "herd": ["x", "y"]}), ["a"], stratum="herd")
    fit = quick_fit(data, prevalence=lcm.Hierarchical(mean=-2.5, sd=2.0), sensitivity=0.9, specificity=0.95)
    p = fit.draws("prevalence_new")
    error = mcse(p) * counted * (1 - counted) / (p.mean() * (1 - p.mean()))
    assert fit.predict(pd.DataFrame({"a": [1], "herd": ["new"]})).item() == pytest.approx(
        counted, abs=Z * error
    )


def test_a_new_stratums_sensitivity_is_that_of_its_diseased():
    frame = pd.DataFrame({"a": 1, "x": [0, 0, 0, 1] * 3, "herd": np.repeat(HERDS, 4)})
    data = lcm.read_data(frame, ["a"], covariates="x", stratum="herd")
    sensitivity = lcm.Regression("x", intercept=lcm.Hierarchical(mean=0.0, sd=0.0), effects=2.0)
    prevalence = lcm.Regression("x", intercept=-2.0, effects=3.0)
    fit = quick_fit(
        data, {"draws": 5, "tune": 5}, prevalence=prevalence, sensitivity=sensitivity, specificity=0.9
    )
    diseased = stats.logistic.cdf([-2, 1]) * [3, 1]
    assert fit.draws("sensitivity_new") == pytest.approx(
        diseased @ stats.logistic.cdf([0, 2]) / diseased.sum()
    )


@pytest.mark.parametrize(
    "formula",
    [
        "I(center(age)*center(age))",
        "I(scale(age) * scale(age) * scale(age)) + I(center (age))",
        "I(center(center(age)**2) + center(age)):sex",
        "poly(age, 2) + I(np.abs(center(age)) * center(age))",
    ],
)
def test_a_prediction_does_not_depend_on_who_else_is_in_the_table(formula):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"a": rng.integers(0, 2, 60), "age": rng.integers(1, 9, 60), "sex": ["f", "m"] * 30})
    data = lcm.read_data(frame, ["a"], covariates=["age", "sex"])
    fit = quick_fit(
        data, {"draws": 10, "tune": 30}, prevalence=lcm.Regression(formula), sensitivity=0.9, specificity=0.9
    )
    together = fit.predict(frame)
    assert [fit.predict(frame[i : i + 1]).item() for i in range(4)] == pytest.approx(list(together[:4]))
    assert "__" not in "".join(fit.summary()["term"].dropna())


def test_a_repeated_call_means_what_it_says():
    frame = pd.DataFrame({"a": [1, 0, 0, 1], "age": [1.0, 1.0, 1.0, 9.0]})
    risk = lcm.Regression("I(center(age)*center(age))", intercept=-1.0, effects=0.05)
    fit = quick_fit(lcm.read_data(frame, ["a"], covariates="age"), {"draws": 5, "tune": 5}, prevalence=risk)
    assert fit.draws("prevalence", at={"age": 7}) == pytest.approx(special.expit(-1 + 0.05 * (7 - 3) ** 2))


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_a_risk_function_is_never_used_where_it_is_undefined(method):
    import pytensor.tensor as pt

    rng, x = np.random.default_rng(1), np.linspace(2, 10, 200)
    frame = pd.DataFrame(
        {"a": (rng.random(200) < 0.3 * np.sqrt(np.maximum(x - 4, 0.01))).astype(int), "x": x}
    )
    risk = lcm.RiskFunction(
        lambda x, b, t: pt.clip(b * pt.sqrt(x - t), 0, 1), {"b": lcm.Uniform(0, 1), "t": lcm.Uniform(-4, 6)}
    )
    model = lcm.latent_class_model(
        lcm.read_data(frame, ["a"], covariates="x"), prevalence=risk, sensitivity=0.95, specificity=0.95
    )
    if method == "mle":
        fit = lcm.mle(model, random_seed=1)
        assert 1.9 < row(fit.summary(), "prevalence_coef", term="t")["estimate"] <= 2
    else:
        fit = lcm.fit(model, draws=300, random_seed=1, progressbar=False)
        assert 1.9 < fit.draws("prevalence_coef", term="t").max() <= 2
    for ask in (lambda: fit.summary(at={"x": 0}), lambda: fit.predict(pd.DataFrame({"a": [1], "x": [0]}))):
        with pytest.raises(lcm.ModelError, match="does not hold"):
            ask()
