"""Small synthetic data sets with random declarations that combine every feature."""

import itertools

import numpy as np
import pandas as pd
from oracle import Oracle

import lcm_pymc as lcm
from lcm_pymc._model.problem import Problem
from lcm_pymc._spec.structure import Specification

HERDS = ["h1", "h2", "h3"]


def _saturating(age, top, half):
    return 0.02 + top * age / (age + half)


def _rate(rng, may_be_perfect=False, nested=False):
    def pick(*options):
        return options[rng.integers(len(options))]

    normal = lcm.Normal(round(rng.normal(0.5, 0.5), 2), 0.8)
    pooled = lcm.Hierarchical(mean=normal, sd=pick(lcm.HalfNormal(0.5), 0.4))
    regression = {
        "formula": pick("age", "sex", "age + sex"),
        "effects": pick(lcm.Normal(0.1, 0.2), 0.1),
        "link": pick("logit", "probit", "cloglog"),
    }
    forms = [
        1.0 if may_be_perfect and rng.random() < 0.5 else 0.8,
        lcm.Beta(3, 1.5),
        lcm.Beta(2, 2, lower=0.3, upper=0.95),
        lcm.Uniform(0.2, 0.9),
        lcm.LogitNormal(1, 0.7),
        lcm.Regression(**regression, intercept=normal),
        lcm.Catalytic({"age": lcm.Gamma(2, 4)}, baseline=pick(lcm.HalfNormal(0.5), 0.2)),
        lcm.RiskFunction(_saturating, {"top": lcm.Uniform(0.3, 0.9), "half": pick(lcm.Gamma(3, 2), 1.0)}),
    ]
    if nested:
        return pick(*forms)
    return pick(
        *forms,
        pooled,
        lcm.Regression(**regression, intercept=pooled),
        lcm.Regression(**regression, intercept=normal, per_stratum=pick(True, "intercept")),
        lcm.PerStratum(_rate(rng, nested=True), tie=pick([], [["h3", "h1"]])),
        lcm.PerStratum({herd: _rate(rng, may_be_perfect, nested=True) for herd in HERDS}),
    )


def _dependence(rng, tests):
    within = ["both", "diseased", "healthy"]
    if len(tests) > 1 and rng.random() < 0.35:
        size = rng.integers(2, len(tests) + 1)
        effect = lcm.RandomEffect(
            tests[:size],
            within=rng.choice(within),
            per_test=bool(rng.integers(2)),
            per_class=bool(rng.integers(2)),
        )
        return [effect, lcm.Covariance(*tests[size:])] if len(tests) - size == 2 else [effect]
    items = []
    for a, b in itertools.combinations(tests, 2):
        if rng.random() < 0.45:
            side = str(rng.choice(within))
            fixed = {"covs": 0.002} if side == "both" and rng.random() < 0.3 else {}
            sign, per_stratum = str(rng.choice(["positive", "any"])), bool(rng.integers(2))
            items.append(lcm.Covariance(a, b, within=side, sign=sign, per_stratum=per_stratum, **fixed))
    return items


class RandomModel:
    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.tests = list("abcd"[: rng.integers(1, 5)])
        size = 12
        results = rng.integers(0, 2, (size, len(self.tests))).astype(float)
        results[:, 1:][rng.random((size, len(self.tests) - 1)) < 0.25] = np.nan
        self.frame = pd.DataFrame(results, columns=self.tests).assign(
            herd=HERDS * 4,
            age=rng.permutation([0.5, 1.0, 2.5] * 4),
            sex=rng.permutation(["f", "m"] * 6),
            n=rng.integers(1, 4, size),
        )
        self.truth = "gold" if rng.random() < 0.4 else None
        if self.truth:
            self.frame["gold"] = rng.permutation([0, 1, np.nan] * 4)
        outcomes = ["diseased_positive", "diseased_negative", "healthy_positive", "healthy_negative"]
        dependence = _dependence(rng, self.tests)
        # The last test may be perfectly specific, unless that contradicts the data or undoes a random effect.
        perfect = not self.truth and not any(isinstance(item, lcm.RandomEffect) for item in dependence)
        self.declared = {
            "prevalence": _rate(rng),
            "sensitivity": {test: lcm.Beta(4, 2) if test == "d" else _rate(rng) for test in self.tests},
            "specificity": {test: _rate(rng, perfect and test == self.tests[-1]) for test in self.tests},
            "dependence": dependence,
            "verification": None,
        }
        if self.declared["prevalence"] == 0.8:
            self.declared["sensitivity"]["a"] = lcm.Beta(2, 1)  # so that something is free
        if self.truth and rng.random() < 0.6:
            self.declared["verification"] = lcm.Verification(
                test="a", **{name: _rate(rng) for name in outcomes}
            )
        self.problem = Problem(Specification(**self.declared), self.read(self.frame))

    def read(self, frame, tests=None, count="n"):
        return lcm.read_data(
            frame,
            tests or self.tests,
            stratum="herd",
            count=count,
            covariates=["age", "sex"],
            truth=self.truth,
        )

    def point(self):
        """A feasible point of the unconstrained space."""
        space = self.problem.space
        for spread in 0.7 ** np.arange(60):
            z = space.unconstrain(self.problem.start) + self.rng.uniform(-spread, spread, space.size)
            if self.problem.is_feasible(space.theta(z)):
                return z
        raise AssertionError("no feasible point")

    def named(self, theta):
        return {
            tuple(entry.label): value
            for entry, value in zip(self.problem.plan.parameters, theta, strict=True)
        }

    def oracle(self, theta):
        named = self.named(theta)
        return Oracle(self.frame, self.tests, self.declared, lambda *key: named[key])
