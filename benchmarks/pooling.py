"""What flat priors on many small strata do to an accuracy, and whether `unpooled_strata` says so."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import lcm_pymc as lcm
from benchmarks import markdown
from benchmarks.replicates import replicate, share
from benchmarks.synthetic import Population

SENSITIVITY, _SPECIFICITY = 0.85, 0.95


class Herds(NamedTuple):
    strata: int
    size: int
    tests: int
    #: The Beta distribution of the true prevalences.
    spread: tuple[int, int]
    sensitivity: float = SENSITIVITY

    def draw(self, rng: np.random.Generator) -> lcm.DiagnosticData:
        herd = np.arange(self.strata).repeat(self.size)
        accuracies = (np.full(self.tests, rate) for rate in (self.sensitivity, _SPECIFICITY))
        population = Population(rng.beta(*self.spread, self.strata)[herd], *accuracies)
        frame = population.draw(rng, len(herd)).assign(herd=herd)
        return lcm.read_data(frame, population.tests, stratum="herd", synthetic=True)


#: A rare disease in many small herds.
RARE = Herds(25, 12, 3, (1, 49), 0.7)
_DESIGNS = [
    Herds(30, 30, 2, (1, 9)),
    Herds(10, 30, 2, (1, 9)),
    Herds(30, 30, 3, (1, 9)),
    Herds(30, 30, 2, (2, 5)),
    Herds(10, 500, 3, (1, 9)),
    RARE,
    Herds(40, 10, 2, (1, 49), 0.7),
    Herds(30, 30, 2, (1, 1)),
    Herds(25, 12, 3, (1, 1), 0.7),
    Herds(8, 15, 2, (1, 1)),
]


def _outcomes(design: Herds, rng: np.random.Generator) -> tuple[bool, bool, bool]:
    data, covered, warned = design.draw(rng), [], False
    for prevalence in (lcm.Beta(1, 1), lcm.Hierarchical()):
        model = lcm.latent_class_model(data, prevalence=prevalence)
        fit = lcm.fit(model, chains=2, draws=1000, random_seed=rng, cores=1, progressbar=False, checks=False)
        lower, upper = np.quantile(fit.draws("sensitivity", test="a"), [0.025, 0.975])
        covered.append(bool(lower <= design.sensitivity <= upper))
        if isinstance(prevalence, lcm.Beta):
            warned = not fit.checks["pooling"].passed
    return warned, covered[0], covered[1]


def run(n: int, workers: int) -> None:
    markdown.heading("Many small strata")
    markdown.paragraph(
        f"""Each row is {n} synthetic data sets, in which every test has specificity {_SPECIFICITY}. The last
        two columns say how often the 95% interval holds the first test's sensitivity. Where the true
        prevalences are Beta(1, 1) the flat priors are right, so a warning there is a false alarm."""
    )
    columns = ("`unpooled_strata` raised", "Coverage, flat priors", "Coverage, `Hierarchical`")
    rows = []
    for design in _DESIGNS:
        found = np.array(replicate(lambda _, rng, d=design: _outcomes(d, rng), repr(design), n, workers))
        rows.append(
            {"Strata × subjects": f"{design.strata} × {design.size}", "Tests": design.tests}
            | {"True prevalences": f"Beta{design.spread}", "Sensitivity": design.sensitivity}
            | dict(zip(columns, map(share, found.T)))
        )
    markdown.table(rows)
