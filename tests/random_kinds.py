"""Random models with every kind of result, and the same models written out from their summaries.

`Described` shares no code with the library. It reads only the reported rows, so it also tests what they mean.
"""

import math

import numpy as np
import pandas as pd
from scipy import special, stats

import lcm_pymc as lcm
from lcm_pymc._model.problem import Problem
from lcm_pymc._spec.structure import Specification

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(150)
LEVELS = {"grade": ["low", "unsure", "high"], "score": ["0", "1", "2", "3", "4"]}
COLUMNS = {"kit": ["kit"], "smear": ["day1", "day2", "day3"]} | {
    x: [x] for x in ("grade", "score", "od", "eggs")
}


class RandomKinds:
    def __init__(self, seed, classes=None):
        rng = self.rng = np.random.default_rng(seed)
        self.n_classes, n = classes or int(rng.choice([2, 2, 3])), 14
        self.tests = [str(x) for x in rng.permutation(list(COLUMNS))[: rng.integers(2, 5)]]
        self.family = str(rng.choice(["normal", "lognormal", "gamma", "student_t"]))
        self.sign = int(rng.choice([1, -1]))
        columns = {x: rng.permutation([0, 1] * 7) for x in ("kit", *COLUMNS["smear"])}
        columns |= {x: rng.permutation(np.resize(levels, n)) for x, levels in LEVELS.items()}
        columns |= {
            "od": rng.gamma(4, 0.5, n).round(2),
            "eggs": rng.permutation(np.resize([0, 0, 1, 3, 8], n)),
        }
        self.frame = pd.DataFrame(columns).astype(object)[[c for x in self.tests for c in COLUMNS[x]]]
        if "od" in self.tests and self.family != "gamma":
            self.frame.loc[[0, 1], "od"] = ["<0.9", ">3"]
        gaps = rng.random(self.frame.shape) < 0.2
        gaps[:, 0] = gaps[:5] = False
        self.frame = self.frame.mask(gaps).assign(
            herd=["h1", "h2"] * 7, age=rng.permutation(np.resize([0.5, 1.0, 2.5], n)), n=rng.integers(1, 4, n)
        )
        self.truth = "gold" if self.n_classes == 2 and rng.random() < 0.3 else None
        if self.truth:
            self.frame["gold"] = rng.permutation(np.resize([0, 1, np.nan], n))
        self.risk, self.shift = rng.random(2) < 0.5
        kinds = {
            "score": lcm.Ordinal(),
            "eggs": lcm.Counts(),
            "od": lcm.Continuous(
                self.family,
                mean=lcm.Regression("age") if self.shift else None,
                direction="higher" if self.sign > 0 else "lower",
            ),
        }
        able = [x for x in self.tests if x != "od" or self.family in ("normal", "lognormal")]
        self.loaded = able[:2] if len(able) > 1 and rng.random() < 0.6 else []
        self.declared = {
            "classes": self.n_classes,
            "measurements": {x: kind for x, kind in kinds.items() if x in self.tests},
            "dependence": [lcm.RandomEffect(self.loaded, per_test=True, nodes=99)] if self.loaded else [],
        } | ({"prevalence": lcm.Regression("age")} if self.risk else {})
        self.problem = Problem(Specification(**self.declared), self.read(self.frame))

    def read(self, frame):
        return lcm.read_data(
            frame,
            self.tests,
            stratum="herd",
            count="n",
            covariates="age",
            truth=self.truth,
            levels={x: levels for x, levels in LEVELS.items() if x in self.tests},
            continuous=[x for x in ("od", "eggs") if x in self.tests],
            repeats={x: COLUMNS[x] for x in self.tests if x == "smear"},
        )

    def point(self):
        space = self.problem.space
        return space.unconstrain(self.problem.start) + self.rng.uniform(-0.4, 0.4, space.size)

    def described(self, theta):
        quantities = self.problem.quantities
        return Described(self, {tuple(x): value for x, value in zip(quantities.labels, quantities(theta))})


class Described:
    def __init__(self, case, rows):
        self.case, self.rows = case, rows
        self.classes = ["healthy", "diseased"] if case.n_classes == 2 else ["class 1", "class 2", "class 3"]

    def row(self, parameter, test=None, term=None, stratum=None):
        return self.rows[parameter, test, stratum, term]

    def line(self, parameter, test, prefix, age):
        return (
            self.row(parameter, test, f"{prefix}Intercept") + self.row(parameter, test, f"{prefix}age") * age
        )

    def shares(self, herd, age):
        """From the least diseased class."""
        if self.case.risk:
            prefixes = [""] if len(self.classes) == 2 else [f"{x}: " for x in self.classes[1:]]
            return special.softmax([0, *(self.line("prevalence_coef", None, x, age) for x in prefixes)])
        if len(self.classes) == 2:
            return np.array([1, 0]) + np.array([-1, 1]) * self.row("prevalence", stratum=herd)
        return np.array([self.row("prevalence", term=x, stratum=herd) for x in self.classes])

    def levels(self, test, name, z):
        """(levels, z): the chance of each level given the subject's effect."""
        if test == "score":
            inner = [self.row("threshold", test, f"below {level}") for level in "23"]
            mean, sd = (self.row(x, test, name) for x in ("latent_mean", "latent_sd"))
            below = stats.norm.cdf([0, *inner, 1], mean, sd)
        elif test == "grade" or len(self.classes) > 2:
            words = LEVELS.get(test, ["negative", "positive"])
            below = np.cumsum([self.row("level_probability", test, f"{name}: {x}") for x in words])[:-1]
        else:
            below = [
                1 - self.row("sensitivity", test) if name == "diseased" else self.row("specificity", test)
            ]
        b = self.loading(test)
        given = stats.norm.cdf(stats.norm.ppf(below)[:, None] * math.hypot(1, b) - b * z)
        return np.diff(given, axis=0, prepend=0, append=1)

    def loading(self, test):
        return self.row("loading", test) if test in self.case.loaded else 0.0

    def number(self, test, name, age, z):
        """The SciPy distribution of a number given the subject's effect."""
        b, family = self.loading(test), self.case.family
        if test == "eggs":
            mean, k = (
                self.row("mean", test, name) * np.exp(b * z - b**2 / 2),
                self.row("dispersion", test, name),
            )
            return stats.nbinom(k, k / (k + mean))
        mean = (
            self.line("mean_coef", test, f"{name}: ", age)
            if self.case.shift
            else self.row("mean", test, name)
        )
        sd = self.row("sd", test, name)
        if family == "gamma":
            mean = (np.exp(mean) if self.case.shift else mean) + 0 * z
            return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
        mean, sd = mean + self.case.sign * sd * b * z / math.hypot(1, b), sd / math.hypot(1, b)
        if family == "lognormal":
            return stats.lognorm(sd, scale=np.exp(mean))
        return stats.norm(mean, sd) if family == "normal" else stats.t(4, mean, sd)

    def chance(self, test, name, age, cell):
        if test not in ("od", "eggs"):
            return self.levels(test, name, NODES)[LEVELS[test].index(cell) if test in LEVELS else int(cell)]
        number = self.number(test, name, age, NODES)
        if isinstance(cell, str):
            return (number.cdf if cell[0] == "<" else number.sf)(float(cell[1:]))
        return number.pmf(cell) if test == "eggs" else number.pdf(cell)

    def joint(self):
        """(rows, classes): the probability, or density, of each row together with each class."""
        found = []
        for subject in self.case.frame.to_dict("records"):
            found.append(self.shares(subject["herd"], subject["age"]))
            for k, name in enumerate(self.classes):
                given = np.ones(len(NODES))
                for test in self.case.tests:
                    for cell in (subject[x] for x in COLUMNS[test] if not pd.isna(subject[x])):
                        given = given * self.chance(test, name, subject["age"], cell)
                found[-1][k] *= given @ WEIGHTS / WEIGHTS.sum() * (subject.get("gold", np.nan) != 1 - k)
        return np.array(found)

    def population(self, rng, copies):
        """Copies of the sample's subjects, with drawn classes and complete results. Levels count from 0."""
        parts = []
        for (herd, age), n in self.case.frame.groupby(["herd", "age"])["n"].sum().items():
            for k, size in enumerate(rng.multinomial(n * copies, self.shares(herd, age))):
                z, part = rng.standard_normal(size), {"herd": herd, "age": age, "status": np.full(size, k)}
                for test, column in ((x, column) for x in self.case.tests for column in COLUMNS[x]):
                    if test in ("od", "eggs"):
                        part[column] = self.number(test, self.classes[k], age, z).rvs(size, random_state=rng)
                    else:
                        below = self.levels(test, self.classes[k], z).cumsum(axis=0)[:-1]
                        part[column] = (rng.random(size) > below).sum(axis=0)
                parts.append(pd.DataFrame(part))
        return pd.concat(parts, ignore_index=True)
