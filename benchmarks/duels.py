"""The default call, from a DataFrame to the summary, beside a hand-written JAGS model."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import lcm_pymc as lcm
from benchmarks import jags, processes
from benchmarks.agreement import disagreement
from benchmarks.cases import Lengths
from benchmarks.contest import Entry
from benchmarks.families import Name
from benchmarks.markdown import Finding, figure
from benchmarks.timing import Timed, repeat

if TYPE_CHECKING:
    import pymc as pm

_LIMIT_SECONDS = 400


@dataclass(frozen=True)
class Duel:
    title: str
    #: Reads the data and builds the model. It must be a module's function, or a partial of one.
    build: Callable[[], pm.Model]
    #: The compared rows of our summary, in the order of `monitored`.
    names: list[Name]
    bugs: str
    data: jags.Data
    starts: Callable[[np.random.Generator], jags.Data]
    monitored: dict[str, int]
    lengths: Lengths


def default_calls(build: Callable[[], pm.Model], names: list[Name], quick: bool) -> list[Timed]:
    def once(seed: int, **options: int) -> Timed:
        start = time.perf_counter()
        fit = lcm.fit(build(), random_seed=seed, progressbar=False, **options)
        fit.summary()
        seconds = time.perf_counter() - start
        draws = np.column_stack([fit.draws(**name._asdict()) for name in names])
        return Timed(draws.reshape(options.get("chains", 4), -1, len(names)), seconds)

    once(0, chains=1, tune=10, draws=10)  # loads the code
    return repeat(lambda seed: once(seed, **({"draws": 200} if quick else {})), quick)


def ours(build: Callable[[], pm.Model], names: list[Name], quick: bool) -> Entry:
    return Entry(
        Lengths(4, 500, 2000), *processes.call(default_calls, build, names, quick, limit=_LIMIT_SECONDS)
    )


def run(duel: Duel, quick: bool) -> tuple[Finding, Entry]:
    own, lengths = ours(duel.build, duel.names, quick), duel.lengths.shortened(5 if quick else 1)
    peer = Entry(
        lengths,
        *jags.sample(duel.bugs, duel.data, duel.starts, duel.monitored, lengths, quick, _LIMIT_SECONDS),
    )
    z, limit = disagreement(own.fits[0].draws, peer.fits[0].draws)
    sides = " against ".join(f"{x.ess:,.0f} in {figure(x.seconds())} s" for x in (own, peer))
    measured = f"{figure(own.rate() / peer.rate())} ({sides}; agreement {z:.1f}, limit {limit:.1f})"
    return Finding(f"{duel.title}: ESS/s over JAGS's", measured, z <= limit), own
