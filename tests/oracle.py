"""The model by brute force: every subject, every complete pattern, from the declaration as written.

It shares no code with the library. `value(parameter, test, stratum, term)` supplies each free parameter.
"""

import itertools
import math

import numpy as np
import pandas as pd
from scipy import special, stats

import lcm_pymc as lcm

INVERSE_LINKS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda x: 1 - math.exp(-math.exp(x)),
}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(150)


def prior_density(prior, x):
    if isinstance(prior, lcm.Beta):
        whole = stats.beta(prior.a, prior.b)
        return whole.logpdf(x) - math.log(whole.cdf(prior.upper) - whole.cdf(prior.lower))
    if isinstance(prior, lcm.Uniform):
        return -math.log(prior.upper - prior.lower)
    if isinstance(prior, lcm.LogitNormal):
        return stats.norm.logpdf(special.logit(x), prior.mu, prior.sigma) - math.log(x * (1 - x))
    if isinstance(prior, lcm.Normal):
        return stats.norm.logpdf(x, prior.mu, prior.sigma)
    if isinstance(prior, lcm.HalfNormal):
        return stats.halfnorm.logpdf(x, scale=prior.sigma)
    return stats.gamma.logpdf(x, prior.shape, scale=1 / prior.rate)


class Oracle:
    def __init__(self, frame, tests, declared, value):
        self.frame, self.tests, self.declared, self.value = frame, tests, declared, value
        self.used = {}

    def parameter(self, given, *key):
        if isinstance(given, int | float):
            return given
        self.used[key] = given
        return self.value(*key)

    def log_prior(self):
        """Of the parameters that `log_likelihood` used, each once."""
        return sum(prior_density(prior, self.value(*key)) for key, prior in self.used.items())

    def rate(self, form, subject, name, test=None, term=None, stratum=None):
        def coefficient(given, own, place=stratum):
            return self.parameter(given, f"{name}_coef", test, place, f"{term}: {own}" if term else own)

        if isinstance(form, lcm.PerStratum):
            group = next((sorted(group) for group in form.tie if subject.herd in group), [subject.herd])
            inner = form.rate[subject.herd] if isinstance(form.rate, dict) else form.rate
            return self.rate(inner, subject, name, test, term, " = ".join(group))
        if isinstance(form, lcm.Hierarchical):
            return self.rate(lcm.Regression("1", intercept=form), subject, name, test, term)
        if isinstance(form, lcm.Regression):
            if isinstance(form.intercept, lcm.Hierarchical):
                sd = self.parameter(form.intercept.sd, f"{name}_sd", test, None, term)
                offset = self.parameter(lcm.Normal(0, 1), f"{name}_offset", test, subject.herd, term)
                self.parameter(lcm.Normal(0, 1), f"{name}_offset", test, None, term)  # of a new stratum
                eta = coefficient(form.intercept.mean, "Intercept") + sd * offset
            else:
                eta = coefficient(form.intercept, "Intercept", subject.herd if form.per_stratum else stratum)
            columns = {"age": {"age": subject.age}, "sex": {"sex[T.m]": subject.sex == "m"}, "1": {}}
            for part in form.formula.split(" + "):
                for own, x in columns[part].items():
                    eta += x * coefficient(
                        form.effects, own, subject.herd if form.per_stratum is True else stratum
                    )
            return INVERSE_LINKS[form.link](eta)
        if isinstance(form, lcm.Catalytic):
            hazard = coefficient(form.exposures["age"], "age") * subject.age + coefficient(
                form.baseline, "baseline"
            )
            return 1 - math.exp(-hazard)
        if isinstance(form, lcm.RiskFunction):
            return form.fn(
                age=subject.age, **{own: coefficient(given, own) for own, given in form.priors.items()}
            )
        return self.parameter(form, name, test, stratum, term)

    def within_class(self, subject, diseased):
        """The probability of every complete pattern."""
        name, side = ("sensitivity", "diseased") if diseased else ("specificity", "healthy")
        right = {test: self.rate(self.declared[name][test], subject, name, test) for test in self.tests}
        positive = {test: rate if diseased else 1 - rate for test, rate in right.items()}
        dependence = [item for item in self.declared["dependence"] if item.within in ("both", side)]

        covariances = {}
        for item in (item for item in dependence if isinstance(item, lcm.Covariance)):
            kind, p, q = "covs" if diseased else "covc", positive[item.a], positive[item.b]
            high = min(p * (1 - q), q * (1 - p))
            low = -min(p * q, (1 - p) * (1 - q)) if item.sign == "any" else 0
            if getattr(item, kind) is not None or high == 0:
                covariances[item.a, item.b] = getattr(item, kind) or 0
            else:
                place = subject.herd if item.per_stratum else None
                share = self.parameter(lcm.Uniform(0, 1), kind, f"{item.a}:{item.b}", place, None)
                covariances[item.a, item.b] = low + share * (high - low)
        groups = [{test} for test in self.tests]
        for pair in covariances:
            groups = [g for g in groups if not g & {*pair}] + [
                set().union(*(g for g in groups if g & {*pair}))
            ]

        given_z = {}
        for item in (item for item in dependence if isinstance(item, lcm.RandomEffect)):
            members = [test for test in item.tests if 0 < positive[test] < 1]
            for test in members if len(members) > 1 else ():
                term = side if item.per_class or item.within != "both" else None
                b = self.parameter(
                    item.loading, "loading", test if item.per_test else ":".join(item.tests), None, term
                )
                given_z[test] = special.ndtr(special.ndtri(positive[test]) * math.hypot(1, b) + b * NODES)

        cells = {}
        for pattern in itertools.product([1, 0], repeat=len(self.tests)):
            y = dict(zip(self.tests, pattern))
            alone = {t: given_z.get(t, positive[t]) if y[t] else 1 - given_z.get(t, positive[t]) for t in y}
            cell = np.ones(len(NODES))
            for group in groups:
                total = math.prod(alone[t] for t in group)
                for (a, b), c in covariances.items():
                    if a in group:
                        total += (c if y[a] == y[b] else -c) * math.prod(alone[t] for t in group - {a, b})
                cell = cell * total
            cells[pattern] = cell @ WEIGHTS / WEIGHTS.sum()
        return cells

    def prevalence(self, subject):
        form = self.declared["prevalence"]
        if isinstance(form, lcm.Beta | lcm.Uniform | lcm.LogitNormal):
            form = lcm.PerStratum(form)
        return self.rate(form, subject, "prevalence")

    def chance_verified(self, subject, diseased, positive):
        if not (verification := self.declared["verification"]):
            return 0
        outcomes = [
            f"{side}_{result}" for side in ("healthy", "diseased") for result in ("negative", "positive")
        ]
        chances = [self.rate(getattr(verification, x), subject, "verification", None, x) for x in outcomes]
        return chances[2 * diseased + int(positive)]

    def joint(self, subject):
        """P(this subject's record, diseased) and P(record, healthy)."""
        prevalence, joint = self.prevalence(subject), []
        seen, gold = [getattr(subject, test) for test in self.tests], getattr(subject, "gold", np.nan)
        for diseased in (True, False):
            cells = self.within_class(subject, diseased)
            p = sum(p for y, p in cells.items() if all(pd.isna(s) or s == r for s, r in zip(seen, y)))
            if self.declared["verification"]:
                chance = self.chance_verified(subject, diseased, seen[0])
                p *= 1 - chance if pd.isna(gold) else chance
            joint.append(
                p * (prevalence if diseased else 1 - prevalence) * (pd.isna(gold) or gold == diseased)
            )
        return joint

    def log_likelihood(self):
        return sum(subject.n * math.log(sum(self.joint(subject))) for subject in self.frame.itertuples())
