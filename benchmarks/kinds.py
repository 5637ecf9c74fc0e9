"""The speed of a continuous test beside JAGS, and of three classes beside StepMix. The data are synthetic."""

from __future__ import annotations

import importlib.util
import time
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import lcm_pymc as lcm
from benchmarks import duels, processes
from benchmarks.cases import Lengths
from benchmarks.families import Name
from benchmarks.markdown import Finding, figure, megabytes

if TYPE_CHECKING:
    import pymc as pm

_CLASSES = ("healthy", "diseased")
_NAMES = [
    Name("prevalence"),
    *(Name(x, "od", term=name) for x in ("mean", "sd") for name in _CLASSES),
    *(Name(x, test) for x in ("sensitivity", "specificity") for test in "ab"),
]
#: With latent classes JAGS has conjugate updates, and is faster than with the classes summed out.
_BUGS = """model {
  prev ~ dbeta(1, 1)
  for (k in 1:2) {
    mu[k] ~ dnorm(0, 0.04)
    sigma[k] ~ dunif(0.1, 5)
    tau[k] <- 1 / (sigma[k] * sigma[k])
    se[k] ~ dbeta(1, 1)
    sp[k] ~ dbeta(1, 1)
  }
  for (i in 1:length(od)) {
    z[i] ~ dbern(prev)
    od[i] ~ dnorm(ifelse(z[i], mu[2], mu[1]), ifelse(z[i], tau[2], tau[1]))
    for (k in 1:2) { y[i, k] ~ dbern(ifelse(z[i], se[k], 1 - sp[k])) }
  }
}
"""
_STARTS = 50


def _subjects(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(4)
    diseased = rng.random(n) < 0.3
    results = rng.random((n, 2)) < np.where(diseased[:, None], [0.85, 0.7], [0.08, 0.02])
    od = rng.normal(2.0 * diseased, np.where(diseased, 1.2, 0.8))
    return pd.DataFrame(results.astype(int), columns=["a", "b"]).assign(od=od)


def continuous(n: int) -> pm.Model:
    data = lcm.read_data(_subjects(n), ["od", "a", "b"], continuous="od", synthetic=True)
    kind = lcm.Continuous(mean=lcm.Normal(0, 5), sd=lcm.Uniform(0.1, 5))
    return lcm.latent_class_model(data, measurements={"od": kind})


def _three_classes(ours: bool) -> tuple[float, float]:
    """The seconds that as many starts take on the seven pathologists, and the maximum."""
    from lcm_pymc.models import agresti2002

    def maximum(starts: int) -> float:
        if ours:
            return lcm.mle(agresti2002.pathologists(3), starts=starts, random_seed=1).log_likelihood
        from stepmix import StepMix

        frame = pd.read_csv(lcm.datasets.path("pathologists"))
        counts = frame.pop("count").to_numpy()
        peer = StepMix(3, measurement="binary", n_init=starts, random_state=1, progress_bar=0)
        return peer.fit(frame, sample_weight=counts).score(frame, sample_weight=counts) * counts.sum()

    maximum(1)
    start = time.perf_counter()
    return maximum(_STARTS), time.perf_counter() - start


def run(quick: bool) -> list[Finding]:
    n = 500 if quick else 5000
    frame = _subjects(n)
    duel = duels.Duel(
        f"{n:,} subjects, one continuous and two binary tests",
        partial(continuous, n),
        _NAMES,
        _BUGS,
        {"od": frame["od"].to_numpy(), "y": frame[["a", "b"]].to_numpy()},
        lambda _: {"mu": [0, 2], "sigma": [1, 1], "z": (frame["od"] > 1).to_numpy(int)},
        {"prev": 1, "mu": 2, "sigma": 2, "se": 2, "sp": 2},
        Lengths(2, 250, 1500),
    )
    finding, small = duels.run(duel, quick)
    large = duels.ours(partial(continuous, 10 * n), _NAMES, quick)
    scaled = f"{figure(large.seconds() / small.seconds())}, in {megabytes(large.usage.memory)}"
    found = [finding, Finding(f"{10 * n:,} such subjects: time over that of {n:,}", scaled)]
    name = f"`mle` with three classes and {_STARTS} starts: time over StepMix's"
    if not importlib.util.find_spec("stepmix"):
        return [*found, Finding(name, "not measured: StepMix is not installed")]
    (own, seconds), (peer, theirs) = (processes.call(_three_classes, x, limit=200)[0] for x in (True, False))
    measured = f"{figure(seconds / theirs)} ({figure(seconds)} s; maxima {own:.4f} and {peer:.4f})"
    return [*found, Finding(name, measured, own > peer - 1e-3)]
