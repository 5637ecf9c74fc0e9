"""Run every contender on one case, and compare them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from statistics import median

from benchmarks import handwritten, jags, markdown, ours, processes
from benchmarks.agreement import LEVEL, disagreement, effective_sizes
from benchmarks.cases import Case, Lengths
from benchmarks.markdown import figure
from benchmarks.processes import TimeLimitError, Usage
from benchmarks.timing import Timed

#: Chains already fill the cores, so BLAS threads would only slow the hand-written model.
ONE_BLAS_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
JAGS_FORMS = ("jags", "jags_latent")

_LIMIT_SECONDS = 150
_RELIABLE_ESS = 100
#: Each contender's row, and its second row, which includes `Timed.extra`.
_ROWS = {
    "nuts": ("lcm-pymc NUTS, `checks=False`", "lcm-pymc NUTS, the default call"),
    "gibbs": ("lcm-pymc Gibbs, `checks=False`", "lcm-pymc Gibbs, the default call"),
    "jags": ("JAGS, marginalised",),
    "jags_latent": ("JAGS, latent classes",),
    "pymc": ("Hand-written PyMC, sampling alone", "Hand-written PyMC, with compilation"),
}


@dataclass
class Entry:
    """One contender's results."""

    lengths: Lengths
    fits: list[Timed]
    usage: Usage

    @cached_property
    def ess(self) -> float:
        return median(effective_sizes(fit.draws).min() for fit in self.fits)

    def seconds(self, extra: bool = False) -> float:
        return median(fit.seconds + extra * fit.extra for fit in self.fits)

    def rate(self, extra: bool = False) -> float:
        return self.ess / self.seconds(extra)


@dataclass
class Contest:
    entries: dict[str, Entry] = field(default_factory=dict)
    #: The contenders whose posterior differs from that of our NUTS.
    disagreeing: list[str] = field(default_factory=list)

    def ratio(self, own: str, peers: tuple[str, ...], extra: bool = False) -> float | None:
        """One contender's ESS per second over that of the best of the peers that finished."""
        rates = [self.entries[name].rate() for name in peers if name in self.entries]
        return self.entries[own].rate(extra) / max(rates) if rates and own in self.entries else None

    def is_reliable(self, own: str, peers: tuple[str, ...]) -> bool:
        """Whether both effective sample sizes behind `ratio` are large enough to trust."""
        best = max((self.entries[name] for name in peers if name in self.entries), key=Entry.rate)
        return min(best.ess, self.entries[own].ess) >= _RELIABLE_ESS


def explain() -> None:
    markdown.paragraph(
        f"""Every contender has the same data, priors and cores, and runs in processes of its own. **ESS** is
        ArviZ's bulk effective sample size, at its minimum over the model's free parameters. Quick fits are
        repeated with new seeds, and time and ESS are then medians. **Chains** reads chains × (warm-up +
        draws). On the larger cases slow contenders get shorter chains, with a fifth spent on warm-up as in
        our NUTS. An ESS under {_RELIABLE_ESS} is marked as unreliable, and so is any ratio built on it."""
    )
    print(
        "**Time** holds, always including warm-up:\n\n"
        "- lcm-pymc: `read_data` on a DataFrame, `latent_class_model` and `fit`, in a process that has\n"
        "  already fitted other data. Only loaded code carries over, so this is the cost of a refit with\n"
        "  new data or priors. The second row adds the checks that `fit` runs by default, and `summary()`.\n"
        "- JAGS: from the start of its processes (one for each chain, as many at once as cores) to\n"
        "  the last draw. It monitors only the compared parameters, and is not charged for writing them or\n"
        "  for our reading them. Tables use `dmulti`. With 20 tests it is also given the model with\n"
        "  latent classes, whose updates are cheaper there; ratios use its better form.\n"
        "- Hand-written PyMC: `nutpie.sample` on the compiled model, which the ratios use. The second\n"
        "  row adds building and compiling it, with whatever PyTensor's cache on disk already holds.\n"
    )
    markdown.paragraph(
        f"""**Whole process** runs from the start of the process to the end of its first full fit, with
        imports, compilation, a small rehearsal, our checks and JAGS's writing. **Memory** adds up the peak
        resident sizes of the processes alive together, compilers included. **Agreement** compares every
        parameter's posterior mean and mean absolute deviation with those of our NUTS. It gives the worst
        difference, in Monte Carlo errors, and the limit that equal posteriors exceed with probability
        {LEVEL}."""
    )


def _enter(name: str, case: Case, lengths: Lengths, quick: bool) -> Entry:
    if name in JAGS_FORMS:
        found = jags.refits(case, lengths, name == "jags_latent", quick, _LIMIT_SECONDS)
    elif name == "pymc":
        found = processes.call(
            handwritten.refits, case, lengths, quick, limit=_LIMIT_SECONDS, env=ONE_BLAS_THREAD
        )
    else:
        found = processes.call(ours.refits, case, lengths, name, quick, limit=_LIMIT_SECONDS)
    return Entry(lengths, *found)


def _row(contest: Contest, name: str, extra: bool) -> dict[str, object]:
    entry = contest.entries[name]
    to_jags, to_pymc = (contest.ratio(name, peers, extra) for peers in (JAGS_FORMS, ("pymc",)))
    return {
        "Contender": _ROWS[name][extra],
        "Chains": entry.lengths,
        "Fits": len(entry.fits),
        "Time (s)": figure(entry.seconds(extra)),
        "ESS": f"{entry.ess:,.0f}" + " (unreliable)" * bool(entry.ess < _RELIABLE_ESS),
        "ESS/s": figure(entry.rate(extra)),
        "× JAGS": figure(to_jags) if to_jags else "",
        "× hand-written": figure(to_pymc) if to_pymc else "",
    }


def run(case: Case, quick: bool) -> Contest:
    markdown.heading(case.title, 3)
    contest, rows = Contest(), []
    for name in filter(case.lengths.__contains__, _ROWS):
        lengths = case.lengths[name].shortened(5 if quick else 1)
        try:
            contest.entries[name] = _enter(name, case, lengths, quick)
        except TimeLimitError as error:
            rows.append({"Contender": _ROWS[name][0], "Chains": lengths, "Time (s)": error})
    finished = []
    for name, entry in contest.entries.items():
        row = _row(contest, name, False) | {
            "Whole process (s)": figure(entry.fits[0].finished - entry.usage.started),
            "Memory": markdown.megabytes(entry.usage.memory),
        }
        if name != "nuts" and "nuts" in contest.entries:
            z, limit = disagreement(contest.entries["nuts"].fits[0].draws, entry.fits[0].draws)
            row["Agreement"] = (
                f"{z:.1f} ≤ {limit:.1f}" if z <= limit else f"**DIFFERS: {z:.1f} > {limit:.1f}**"
            )
            contest.disagreeing += [] if z <= limit else [_ROWS[name][0]]
        finished += [row, _row(contest, name, True)] if len(_ROWS[name]) > 1 else [row]
    markdown.table(finished + rows)
    return contest
