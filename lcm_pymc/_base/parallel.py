"""Run many replicates: on local cores or a Dask cluster, with progress, failures kept, and resumption."""

from __future__ import annotations

import hashlib
import json
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from lcm_pymc._base import validate
from lcm_pymc._base.errors import DataError, ModelError
from lcm_pymc._base.version import __version__

#: Whole numbers that name a replicate, and seed it.
Key = tuple[int, ...]
#: JSON values; a failed replicate has only "error".
Outcome = dict[str, Any]

_CHECKPOINT_FORMAT = 1
#: Starting workers takes a few seconds, so by default less work than this stays in the process.
_WORTH_WORKERS_SECONDS = 4.0
_BATCH_SECONDS = 1.0


@dataclass(frozen=True)
class Runner:
    workers: int | None = None
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progressbar: bool = True

    def __post_init__(self) -> None:
        if self.workers is not None:
            validate.whole("workers", self.workers)
            if self.client is not None:
                raise ModelError("Give workers or a Dask client, not both.")

    def require_seed(self, random_seed: Any) -> None:
        if self.checkpoint is not None and random_seed is None:
            raise ModelError(
                "A checkpoint needs a random_seed, so that a resumed run continues the same replicates."
            )

    def run(self, task: Callable[[Key], Outcome], keys: Sequence[Key], identity: Any) -> dict[Key, Outcome]:
        """Each key's outcome. `identity` holds, as JSON values, all else that the outcomes depend on."""
        # A cluster's threads may live in this process, and must be silenced from here to be restored here.
        with _journal(self.checkpoint, identity) as (done, record), _QUIET if self.client else nullcontext():
            pending = [key for key in keys if key not in done]
            with tqdm(total=len(keys), initial=len(keys) - len(pending), disable=not self.progressbar) as bar:
                failed = sum("error" in done[key] for key in keys if key in done)
                for batch in self._batches(task, pending):
                    record(batch)
                    failed += sum("error" in outcome for _, outcome in batch)
                    bar.set_postfix(failed=failed, refresh=False)
                    bar.update(len(batch))
        return {key: done[key] for key in keys}

    def _batches(
        self, task: Callable[[Key], Outcome], keys: list[Key]
    ) -> Iterator[list[tuple[Key, Outcome]]]:
        if self.client is not None:
            yield from self._on_cluster(task, keys)
            return
        # The first replicate fills the kernel cache for the workers, and the second shows how long one takes.
        seconds = _BATCH_SECONDS
        for key in keys[:2]:
            start = time.perf_counter()
            batch = run_batch(task, [key])
            seconds = time.perf_counter() - start
            yield batch
        keys = keys[2:]
        workers = self.workers or (available_cores() if seconds * len(keys) > _WORTH_WORKERS_SECONDS else 1)
        chunks = _chunks(keys, min(int(_BATCH_SECONDS / seconds), len(keys) // (4 * workers)))
        if workers == 1:
            yield from (run_batch(task, chunk) for chunk in chunks)
            return
        from joblib import Parallel, delayed

        pool = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        yield from pool(delayed(run_batch)(task, chunk) for chunk in chunks)

    def _on_cluster(
        self, task: Callable[[Key], Outcome], keys: list[Key]
    ) -> Iterator[list[tuple[Key, Outcome]]]:
        from distributed import as_completed

        threads = max(sum(self.client.nthreads().values()), 1)
        # Dask would search a task's arguments for graphs; a closure keeps ours opaque.
        futures = self.client.map(
            lambda chunk: run_batch(task, chunk),
            _chunks(keys, min(50, len(keys) // (4 * threads))),
            pure=False,
        )
        try:
            yield from (future.result() for future in as_completed(futures))
        finally:
            self.client.cancel(futures)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _chunks(keys: list[Key], size: int) -> list[list[Key]]:
    return [keys[start : start + max(size, 1)] for start in range(0, len(keys), max(size, 1))]


class _Quiet:
    """No warnings, and one BLAS thread so that sums run in one order whatever the number of workers.

    Both settings belong to the whole process. So among overlapping threads the first to enter changes them,
    and the last to leave restores them.
    """

    def __init__(self) -> None:
        self._lock, self._inside, self._restore = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._restore.enter_context(threadpool_limits(1))
                self._restore.enter_context(warnings.catch_warnings(action="ignore"))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._restore.close()


_QUIET = _Quiet()


def run_batch(task: Callable[[Key], Outcome], keys: list[Key]) -> list[tuple[Key, Outcome]]:
    outcomes = []
    with _QUIET:
        for key in keys:
            try:
                outcomes.append((tuple(key), task(tuple(key))))
            except (ValueError, ArithmeticError, RuntimeError) as error:
                outcomes.append((tuple(key), {"error": f"{type(error).__name__}: {error}"}))
    return outcomes


@contextmanager
def _journal(
    path: str | os.PathLike[str] | None, identity: Any
) -> Iterator[tuple[dict[Key, Outcome], Callable[[list[tuple[Key, Outcome]]], None]]]:
    """The outcomes so far, and a function that adds to them. On disk: a header, then a JSON line for each."""
    done: dict[Key, Outcome] = {}
    if path is None:
        yield done, done.update
        return
    path = os.path.expanduser(path)
    digest = hashlib.sha256(json.dumps([identity, __version__], default=repr).encode()).hexdigest()
    header = json.dumps({"lcm_pymc_checkpoint": _CHECKPOINT_FORMAT, "run": digest}).encode() + b"\n"
    content = Path(path).read_bytes() if Path(path).exists() else b""
    if content[: len(header)] != header[: len(content)]:
        raise DataError(
            f"{os.fspath(path)!r} is not a checkpoint of this run: its models, settings, seed or release "
            "differ. Name another file, or delete it to start again."
        )
    whole = content[: content.rfind(b"\n") + 1]  # an interruption may have cut the last line short
    try:
        done.update((tuple(key), outcome) for key, outcome in map(json.loads, whole.splitlines()[1:]))
    except (ValueError, TypeError):
        raise DataError(f"The checkpoint {os.fspath(path)!r} is damaged. Delete it to start again.") from None
    with Path(path).open("ab") as journal:
        journal.truncate(len(whole))
        journal.write(b"" if whole else header)

        def record(batch: list[tuple[Key, Outcome]]) -> None:
            done.update(batch)
            journal.write("".join(json.dumps(item) + "\n" for item in batch).encode())
            journal.flush()

        yield done, record
