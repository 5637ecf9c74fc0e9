"""`lcm fit` and `lcm check`."""

from __future__ import annotations

import os
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lcm_pymc._analysis.read import Analysis, load_analysis
from lcm_pymc._cli import echo
from lcm_pymc._cli.console import Console
from lcm_pymc._cli.data_flags import given_flags, read_flagged
from lcm_pymc._cli.destinations import check_destinations
from lcm_pymc._cli.parser import UsageError
from lcm_pymc._cli.tables import show
from lcm_pymc._data.wording import counted, remedies_for
from lcm_pymc._errors import ModelError
from lcm_pymc._model.problem import Problem
from lcm_pymc._sampling import run
from lcm_pymc._spec.rates import Hierarchical
from lcm_pymc._spec.structure import Specification

if TYPE_CHECKING:
    from lcm_pymc._results.fit import Fit

_PRIORS, _RIVAL = "alternative priors", "rival model"
_SUMMARY: dict[str, Any] = {"interval": "eti", "prob": 0.95}
_INTERVALS = {"eti": "equal-tailed", "hdi": "highest-density"}


def fit(arguments: Namespace, console: Console) -> None:
    analysis = _analysis(arguments)
    check_destinations({"--save": arguments.save, "--report": arguments.report}, analysis.inputs)
    sampling = _sampling(analysis, arguments)
    options = _SUMMARY | analysis.summary | _flags(arguments, "interval", "prob")
    echo.understood(analysis, console, arguments.quiet)
    seed = run.resolve_seed(sampling.pop("seed", None))
    console.tell(f"Seed: {seed} (--seed {seed} repeats this run).")

    def sample(problem: Problem) -> Fit:
        progressbar = console.shows_progress and not arguments.quiet
        return run.fit(problem, **sampling, random_seed=seed, progressbar=progressbar, checks=False)

    result = sample(analysis.problem)
    priors = {name: sample(problem) for name, problem in analysis.priors.items()}
    rivals = {name: sample(problem) for name, problem in analysis.rivals.items()}
    summary = result.summary(**options)
    if not arguments.quiet:
        settings = result._posterior.settings
        averaged = analysis.problem.plan.columns and "at" not in options
        over = (
            "all of the sample"
            if options.get("average") == "subjects"
            else "the sample, each within its class"
        )
        console.say(
            f"Posterior from {counted(settings.chains, 'chain')} of {counted(settings.draws, 'draw')} "
            f"({settings.sampler}), with {100 * options['prob']:g}% {_INTERVALS[options['interval']]} "
            "intervals." + (f" Rates that depend on covariates are averaged over {over}." if averaged else "")
        )
        console.tell()
    show(summary, arguments.format, console)
    if priors:
        echo.under_priors(result, priors, options, console)
    if rivals:
        echo.beside_rivals(result, rivals, console)
    echo.findings(result, {_PRIORS: priors, _RIVAL: rivals}, console)
    if arguments.save:
        result.save(arguments.save)
    if arguments.report:
        result.report(arguments.report, title=analysis.title, compare=rivals, priors=priors)
    if (written := [path for path in (arguments.save, arguments.report) if path]) and not arguments.quiet:
        console.tell(f"\nWrote {' and '.join(written)}.")


def check(arguments: Namespace, console: Console) -> None:
    analysis = _analysis(arguments)
    _sampling(analysis, arguments)
    echo.understood(analysis, console, arguments.quiet)
    from lcm_pymc._checks.identifiability import identifiability

    verdict = identifiability(analysis.problem)
    show(verdict.table, arguments.format, console)
    console.tell()
    console.say(f"Identified: {verdict.message}" if verdict.passed else verdict._sentence)
    for name, problem in _alternatives(analysis).items():
        console.say(f"The {name}: {'identified' if identifiability(problem).passed else 'not identified'}.")


def _analysis(arguments: Namespace) -> Analysis:
    if not arguments.file.lower().endswith(".toml"):
        with remedies_for("shell"):
            data, _ = read_flagged(arguments)
        if arguments.pool and len(data.strata) < 2:
            raise UsageError("--pool needs at least two strata. Name their column with --stratum.")
        spec = Specification(Hierarchical()) if arguments.pool else Specification()
        return Analysis(Problem(spec, data), (Path(os.path.expanduser(arguments.file)),))
    if arguments.pool:
        raise UsageError(
            "--pool cannot be given with an analysis file, which declares its model. Set `prevalence = "
            "{ hierarchical = true }` in its [model] instead."
        )
    if name := next(iter(given_flags(arguments)), None):
        raise UsageError(
            f"--{name.replace('_', '-')} cannot be given with an analysis file, which says how its data are "
            f"read. Set `{name}` in its [data] instead."
        )
    return load_analysis(arguments.file)


def _alternatives(analysis: Analysis) -> dict[str, Problem]:
    kinds = {_PRIORS: analysis.priors, _RIVAL: analysis.rivals}
    return {f"{kind} {name!r}": problem for kind, named in kinds.items() for name, problem in named.items()}


def _flags(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _sampling(analysis: Analysis, arguments: Namespace) -> dict[str, Any]:
    """The file's sampling options under the flags, checked against every model that will be fitted."""
    flags = _flags(arguments, "sampler", "draws", "tune", "chains", "cores", "seed", "target_accept")
    sampling = analysis.sampling | flags
    if sampling.get("sampler") != "gibbs" and sampling.get("tune") == 0:
        raise UsageError("NUTS needs tuning steps, so `tune` cannot be 0.")
    for problem in (analysis.problem, *_alternatives(analysis).values()):
        run.lengths(
            problem, **{x: sampling[x] for x in ("sampler", "draws", "tune", "chains") if x in sampling}
        )
    if sampling.get("sampler") != "gibbs":
        return sampling
    if "target_accept" in sampling:
        if "target_accept" in flags or "sampler" not in flags:
            raise UsageError("The target acceptance rate is a setting of NUTS, not of the Gibbs sampler.")
        del sampling["target_accept"]  # it went with the sampler that the flag replaces
    from lcm_pymc._sampling.gibbs import require_conjugate

    require_conjugate(analysis.problem.plan)
    for name, problem in _alternatives(analysis).items():
        try:
            require_conjugate(problem.plan)
        except ModelError as error:
            raise ModelError(f"In the {name}: {error}") from None
    return sampling
