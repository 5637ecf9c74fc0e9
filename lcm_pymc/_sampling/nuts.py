"""NUTS through nutpie, on a tape."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import nutpie

from lcm_pymc._model.problem import Problem
from lcm_pymc._sampling import interpreter
from lcm_pymc._sampling.density import posterior_program, starting_point
from lcm_pymc._sampling.settings import Chains, Settings
from lcm_pymc._sampling.tape import Program

#: ArviZ's name for each of nutpie's statistics that a fit keeps.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


def sample_tape(problem: Problem, settings: Settings) -> Chains:
    program = posterior_program(problem, settings.cores)

    def start(seed: int) -> np.ndarray:
        return starting_point(problem, np.random.default_rng(seed))

    try:
        model = _native_model(program, start)
    except (ImportError, AttributeError, TypeError, RuntimeError):
        model = _callback_model(program, start)
    posterior, stats = run_nutpie(model, settings, bool(problem.constraints))
    return Chains(problem.space.theta(posterior["z"].to_numpy()), stats)


def _native_model(program: Program, start: Callable[[int], np.ndarray]) -> Any:
    """Hand nutpie the kernel's address, so that chains run without Python.

    nutpie has no public way to do so. If its classes change, the slower `_callback_model` takes over.
    """
    from nutpie.compile_pymc import CompiledPyMCModel

    size = program.size
    given = {
        "dims": {"z": ("parameter",)},
        "compiled_logp_func": interpreter.run_tape(),
        "compiled_expand_func": interpreter.copy_draw(),
        "initial_point_func": start,
        "user_data": program.header,
        "logp_func": program,  # keeps the tape alive
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {"parameter": list(map(str, range(size)))},
    }
    model = CompiledPyMCModel(**(dict.fromkeys(field.name for field in fields(CompiledPyMCModel)) | given))
    model._make_model(None)
    return model


def _callback_model(program: Program, start: Callable[[int], np.ndarray]) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    def make_expand(*_: int) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        return lambda z: {"z": np.array(z)}

    size = program.size
    return from_pyfunc(
        size, lambda: program, make_expand, [np.dtype(float)], [(size,)], ["z"], make_initial_point_fn=start
    )


def run_nutpie(model: Any, settings: Settings, constrained: bool) -> tuple[Any, dict[str, np.ndarray]]:
    """Sample a compiled nutpie model, and return its posterior and its statistics."""
    running = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        seed=int(np.random.SeedSequence(settings.seed).generate_state(1)[0]),
        target_accept=settings.target_accept,
        progress_bar=settings.progressbar,
        save_warmup=False,
        store_divergences=constrained,
        blocking=False,  # a blocking call would swallow Ctrl-C and return unfinished chains
    )
    try:
        trace = running.wait()
    except BaseException:
        running.cancel()
        raise
    given = trace.sample_stats
    stats = {ours: given[theirs].to_numpy() for theirs, ours in _STATS.items() if theirs in given}
    if constrained and "divergence_end" in given:
        # A step across a constraint is rejected, as it must be, and has no end. That is no numerical failure.
        stats["diverging"] = stats["diverging"] & np.isfinite(given["divergence_end"].to_numpy()).all(axis=-1)
    return trace.posterior, stats
