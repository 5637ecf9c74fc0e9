"""The speed of a herd survey and a meta-analysis beside JAGS, and of a large survey beside PyMC."""

from __future__ import annotations

import time
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

import lcm_pymc as lcm
from benchmarks import duels, processes
from benchmarks.agreement import disagreement
from benchmarks.cases import Lengths
from benchmarks.contest import ONE_BLAS_THREAD, Entry
from benchmarks.families import Name
from benchmarks.markdown import Finding, figure, megabytes
from benchmarks.timing import Timed

if TYPE_CHECKING:
    import pymc as pm

#: How many of 60 cows were positive for Johne's disease in each of 29 herds, from the R package ptb.
_POSITIVES = [2, 1, 2, 2, 3, 6, 0, 6, 3, 13, 2, 3, 1, 7, 2, 2, 0, 4, 1, 2, 6, 1, 4, 0, 5, 4, 2, 0, 13]
_HERDS = """model {
  se ~ dbeta(58.8, 174.5)
  sp ~ dbeta(272.4, 6.5)
  tau ~ dbeta(4.8, 3.6)
  mu ~ dbeta(3.283, 17.744)
  psi ~ dgamma(4.524, 0.387)
  for (i in 1:length(y)) {
    z[i] ~ dbern(tau)
    p[i] ~ dbeta(mu * psi, (1 - mu) * psi) T(1e-12, 0.999999)
    y[i] ~ dbin(z[i] * p[i] * se + (1 - z[i] * p[i]) * (1 - sp), 60)
  }
}
"""
_STUDIES = """model {
  A ~ dunif(-3, 3)
  Th ~ dunif(-1.5, 1.5)
  b ~ dunif(-0.75, 0.75)
  for (k in 1:2) { sd[k] ~ dunif(0, 2) }
  for (k in 1:3) {
    s[k] ~ dbeta(first[k], second[k])
    c[k] ~ dbeta(71.25, 3.75)
  }
  for (j in 1:length(n)) {
    prev[j] ~ dbeta(1, 1)
    a[j] ~ dnorm(A, pow(sd[1], -2))
    t[j] ~ dnorm(Th, pow(sd[2], -2))
    se[j] <- phi((a[j] / 2 - t[j]) * exp(-b / 2))
    sp[j] <- phi((a[j] / 2 + t[j]) * exp(b / 2))
    p[j, 1] <- prev[j] * se[j] * s[r[j]] + (1 - prev[j]) * (1 - sp[j]) * (1 - c[r[j]])
    p[j, 2] <- prev[j] * se[j] * (1 - s[r[j]]) + (1 - prev[j]) * (1 - sp[j]) * c[r[j]]
    p[j, 3] <- prev[j] * (1 - se[j]) * s[r[j]] + (1 - prev[j]) * sp[j] * (1 - c[r[j]])
    p[j, 4] <- prev[j] * (1 - se[j]) * (1 - s[r[j]]) + (1 - prev[j]) * sp[j] * c[r[j]]
    y[j, ] ~ dmulti(p[j, ], n[j])
  }
}
"""
_TEST = {"sensitivity": (80, 20), "specificity": (490, 10)}


def johnes() -> pm.Model:
    frame = pd.DataFrame({"k": _POSITIVES, "n": 60, "herd": range(len(_POSITIVES))})
    herds = lcm.HerdPrevalence(
        infected=lcm.Beta(4.8, 3.6), mean=lcm.Beta(3.283, 17.744), precision=lcm.Gamma(4.524, 0.387)
    )
    data = lcm.read_data(frame, "elisa", stratum="herd", positives="k", tested="n")
    return lcm.latent_class_model(
        data, prevalence=herds, sensitivity=lcm.Beta(58.8, 174.5), specificity=lcm.Beta(272.4, 6.5)
    )


def pleuritis() -> pm.Model:
    from lcm_pymc.models import dendukuri2012

    return dendukuri2012.pleuritis()


def _duels() -> list[duels.Duel]:
    frame = pd.read_csv(lcm.datasets.path("pleuritis"))
    cells = frame.pivot_table("count", "study", ["pcr", "reference"], fill_value=0).to_numpy(int)[:, ::-1]
    kind = (
        frame.groupby("study")["standard"]
        .first()
        .map({"culture": 1, "culture_clinical": 2, "culture_biopsy": 3})
    )
    shared = ["herd_prevalence", "prevalence_mean", "prevalence_precision"]
    terms = ["accuracy: Intercept", "threshold: Intercept", "shape"]
    return [
        duels.Duel(
            "Johne's disease in 29 herds",
            johnes,
            [*map(Name, shared), *(Name(x, "elisa") for x in _TEST)],
            _HERDS,
            {"y": np.array(_POSITIVES)},
            lambda _: {"z": np.ones(len(_POSITIVES), int)},
            dict.fromkeys(["tau", "mu", "psi", "se", "sp"], 1),
            Lengths(4, 1000, 10_000),
        ),
        duels.Duel(
            "Pleuritis, 11 studies",
            pleuritis,
            [
                *(Name("hsroc_coef", "pcr", term=x) for x in terms),
                *(Name("hsroc_sd", "pcr", term=x) for x in ("accuracy", "threshold")),
                *(Name("sensitivity", "reference", x) for x in "135"),
            ],
            _STUDIES,
            {
                "y": cells,
                "n": cells.sum(axis=1),
                "r": kind.to_numpy(int),
                "first": [9.2, 6.678, 50.4],
                "second": [13.8, 8.162, 12.6],
            },
            lambda rng: {"A": rng.uniform(1, 2.5), "sd": [0.5, 0.5]},
            {"A": 1, "Th": 1, "b": 1, "sd": 2, "s": 3},
            Lengths(4, 2000, 20_000),
        ),
    ]


def _subjects(n: int) -> pd.DataFrame:
    """Synthetic, in groups of 40 on average."""
    rng = np.random.default_rng(5)
    frame = pd.DataFrame({"group": rng.integers(n // 40, size=n), "male": rng.integers(2, size=n)})
    frame["age"] = rng.integers(-3, 4, n)
    risk = expit(
        -1.5 + 0.3 * frame["male"] + 0.2 * frame["age"] + rng.normal(0, 0.7, n // 40)[frame["group"]]
    )
    return frame.assign(t=(rng.random(n) < 0.8 * risk + 0.02 * (1 - risk)).astype(int))


def survey(n: int) -> pm.Model:
    data = lcm.read_data(_subjects(n), "t", covariates=["group", "male", "age"], synthetic=True)
    form = lcm.Regression("male + age + (1|group)", intercept=lcm.Normal(0, 2), effects=lcm.Normal(0, 2))
    se, sp = (lcm.Beta(*x) for x in _TEST.values())
    return lcm.latent_class_model(data, prevalence=form, sensitivity=se, specificity=sp)


def _handwritten(n: int, lengths: Lengths) -> list[Timed]:
    import nutpie
    import pymc as pm

    cells = _subjects(n).groupby(["group", "male", "age"])["t"].agg(["sum", "size"]).reset_index()
    start = time.perf_counter()
    with pm.Model() as model:
        beta, sd = pm.Normal("beta", 0, 2, shape=3), pm.HalfNormal("sd", 1)
        se, sp = (pm.Beta(name, *x) for name, x in _TEST.items())
        own = (sd * pm.Normal("z", shape=n // 40))[cells["group"].to_numpy()]
        risk = pm.math.sigmoid(
            beta[0] + beta[1] * cells["male"].to_numpy() + beta[2] * cells["age"].to_numpy() + own
        )
        pm.Binomial("y", cells["size"], risk * se + (1 - risk) * (1 - sp), observed=cells["sum"])
    compiled = nutpie.compile_pymc_model(model)
    compiling = time.perf_counter() - start
    found = nutpie.sample(compiled, seed=1, progress_bar=False, save_warmup=False, **vars(lengths)).posterior
    draws = np.dstack([found[x] for x in ("beta", "sd", *_TEST)])
    return [Timed(draws, time.perf_counter() - start - compiling, compiling)]


def run(quick: bool) -> list[Finding]:
    n, lengths = 2000 if quick else 20_000, Lengths(4, 500, 200 if quick else 2000)
    names = [Name("prevalence_coef", term=x) for x in ("Intercept", "male", "age")]
    own = duels.ours(
        partial(survey, n), [*names, Name("prevalence_sd"), *(Name(x, "t") for x in _TEST)], quick
    )
    peer = Entry(lengths, *processes.call(_handwritten, n, lengths, limit=400, env=ONE_BLAS_THREAD))
    z, limit = disagreement(own.fits[0].draws, peer.fits[0].draws)
    sides = " against ".join(f"{x.ess:,.0f} in {figure(x.seconds())} s" for x in (own, peer))
    measured = f"{figure(own.rate() / peer.rate())} ({sides}; agreement {z:.1f}, limit {limit:.1f})"
    measured += f", in {megabytes(own.usage.memory)}"
    name = f"{n:,} subjects in {n // 40} groups: ESS/s over the hand-written model's sampling"
    return [*(duels.run(x, quick)[0] for x in _duels()), Finding(name, measured, z <= limit)]
