"""`sweep`: hand out batches, and store each as it comes back."""

from __future__ import annotations

import contextlib
import dataclasses
import queue
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Future
from pathlib import Path
from typing import Any

import numpy as np

from fastnoise import progress
from fastnoise._version import __version__
from fastnoise.io import durable, formats
from fastnoise.io.locking import sole_writer
from fastnoise.io.sweeps import Journal, Tables, read_tables, write_tables
from fastnoise.result import FLAGS
from fastnoise.sweeps import cluster, preflight
from fastnoise.sweeps.batch import Batch
from fastnoise.sweeps.plan import Plan
from fastnoise.sweeps.result import Sweep, study_in
from fastnoise.sweeps.rows import row_type
from fastnoise.sweeps.study import Study, as_study
from fastnoise.sweeps.workers import Workers, check_workers, employ


def _blank(study: Study) -> Tables:
    rows = np.zeros(study.shape, row_type(study.parameters, study.methods))
    return Tables(study.to_dict(), study.points, rows, np.zeros(study.shape[:2], bool), FLAGS, __version__)


def _resumed(study: Study, path: Path) -> Tables:
    """The file's tables, if they are this study's, perhaps with fewer replicates."""
    with formats.in_the_way():
        old = read_tables(path)
        replicates = min(old.study["replicates"], study.replicates)
        stored = study_in(path, old).to_dict()  # as this release spells it
        formats.require_same(path, "study", stored, study.to_dict() | {"replicates": replicates})
        if replicates < study.replicates or not old.done.all():
            formats.require_this_release(path, old.version)
    return old


def _widened(old: Tables, study: Study) -> Tables:
    new = dataclasses.replace(_blank(study), flags=old.flags)
    new.rows[:, : old.done.shape[1]], new.done[:, : old.done.shape[1]] = old.rows, old.done
    return new


def _dispatch(plan: Plan, workers: Workers, keep: Callable[[Batch, Any], None], tick: Callable[[], None]) -> None:
    flying: dict[Future, tuple[Batch, float]] = {}  # with the seconds that each should take
    landed: queue.SimpleQueue[Future] = queue.SimpleQueue()
    sent, is_broken = 0.0, False
    try:
        while plan.left or flying:
            while plan.left and workers.want_more(len(flying), sent):
                batch = plan.next(workers.seconds, workers.count())
                future, expected = workers.submit(batch), plan.expected(batch, workers.seconds)
                flying[future], sent = (batch, expected), sent + expected
                future.add_done_callback(landed.put)
            try:
                future = landed.get(timeout=durable.COMMIT_EVERY / 4)
            except queue.Empty:
                pass
            else:
                rows, seconds = future.result()
                keep(flying[future][0], rows)
                batch, expected = flying.pop(future)
                plan.learn(batch, seconds)
                sent -= expected
            tick()
    except BrokenExecutor:
        is_broken = True  # it is failing its futures itself, and would trip over a cancelled one
        raise
    finally:
        for future, (batch, _) in flying.items():
            if (is_broken or not future.cancel()) and future.done() and future.exception() is None:
                keep(batch, future.result()[0])


def _compute(
    plan: Callable[[], Plan], tables: Tables, journal: Journal | None, executor: Any, count: int | None
) -> None:
    """`plan` gives one for the cells that are then left."""
    methods, tick = tables.rows.shape[2], journal.commit_if_due if journal is not None else lambda: None
    with progress.bar(tables.rows.size, "fits", "sweep", int(tables.done.sum()) * methods) as advance:

        def keep(batch: Batch, rows: Any) -> None:
            cells = batch.point, slice(batch.replicates.start, batch.replicates.stop)
            if journal is not None:
                journal.add(batch.point, batch.replicates.start, rows)
            tables.rows[cells], tables.done[cells] = rows, True
            advance(rows.size)

        employ(executor, count, lambda: int((~tables.done).sum()), lambda team: _dispatch(plan(), team, keep, tick))


def sweep(
    study: Study | Mapping[str, Any] | formats.PathLike,
    *,
    out: formats.PathLike | None = None,
    executor: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> Sweep:
    """Simulate and fit every cell of a study. The rows are the same wherever they run, and however often it stops.

    Args:
        study: a `Study`, a dict of its arguments, or the path of a TOML file.
        out: an HDF5 file that keeps the rows as they come. If it holds this study already, only the missing
            cells are run; `replicates` may have been raised.
        executor: a Dask `Client` or a `concurrent.futures.Executor`. By default, this machine.
        workers: how many batches run at once. By default, as many as there are cores, or as the executor has.
        overwrite: start afresh, and replace `out`.

    Returns:
        The rows. A fit that fails is a row with a `status`.

    Raises:
        ValueError: before any work starts, for a fault in the study, or a file that holds something else. Also
            for workers that lack this release of fastnoise, or that keep dying.
    """
    study, workers = as_study(study), check_workers(executor, workers)
    preflight.check_fits(study)
    path, old, journal = None if out is None else formats.as_path(out), None, None
    with contextlib.ExitStack() as stack:
        if path is not None:
            draft = stack.enter_context(sole_writer(path))
            old = _resumed(study, path) if path.exists() and not overwrite else None
        tables = _blank(study) if old is None else old if old.rows.shape == study.shape else _widened(old, study)
        is_new, old = tables is not old, None
        if path is not None and is_new:
            durable.require_room(path, tables.layout)
        substeps = preflight.check_points(study, tables.done.sum(1) < study.replicates)
        if not tables.done.all():
            if cluster.is_client(executor):
                cluster.check_versions(executor)
            if path is not None:
                if is_new:
                    write_tables(tables, path, draft)
                journal = stack.enter_context(contextlib.closing(Journal(path, tables)))
            _compute(lambda: Plan(study, tables.done, substeps), tables, journal, executor, workers)
    return Sweep(study, tables)
