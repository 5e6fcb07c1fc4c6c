"""A run: one simulated series on disk, written a stretch at a time, that resumes where it stopped."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import json
import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from fastnoise import checks, progress
from fastnoise.data.series import Series
from fastnoise.io import durable, formats
from fastnoise.io.locking import sole_writer
from fastnoise.model import Model
from fastnoise.model.instrument import Instrument
from fastnoise.model.model import is_system
from fastnoise.spelling import legible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fastnoise.model.system import System
    from fastnoise.simulation.systems import SystemWalk
    from fastnoise.simulation.walk import Walk

STEPS = 2**22  # integration steps from one checkpoint to the next; a system's are slower, and fewer
_SHORTEST_STRETCH = 64


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A simulated series in a file, as `load` gives it. `fit` takes it, and reads it in chunks.

    Attributes:
        path: the file.
        model, n, dt, seed, substeps: what `simulate` needs to give the same series.
        done: the number of samples that had been written when it was loaded.
        version: of the fastnoise that wrote it.
    """

    path: Path
    model: Model | System
    n: int
    dt: float
    seed: int
    substeps: int
    done: int
    version: str

    @property
    def finished(self) -> bool:
        return self.done == self.n

    @property
    def _variables(self) -> tuple[str, ...]:
        return self.model.variables if is_system(self.model) else ()

    @property
    def _shape(self) -> tuple[int, ...]:
        return (self.n, len(self._variables)) if self._variables else (self.n,)

    @functools.cached_property
    def y(self) -> h5py.Dataset:
        """The series, still on disk; slice it to read it."""
        if not self.finished:
            raise ValueError(
                f"{self.path} is unfinished, with {self.done:,} of {self.n:,} samples; "
                "run the same `fastnoise simulate` command again to finish it"
            )
        return formats.open_dataset(self.path, "y")

    def as_series(self) -> Series:
        """The run as `fit` reads it.

        Returns:
            A series whose values stay on disk.

        Raises:
            ValueError: if the run is unfinished.
        """
        return Series(self.y, self.dt, names=self._variables)

    def __len__(self) -> int:
        return self.n

    def __getitem__(self, index: Any) -> Any:
        return self.y[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.y[:], dtype)

    def __repr__(self) -> str:
        from fastnoise.report.run import describe_run

        return legible(describe_run(self))

    def plot(self) -> Figure:
        """Draw the start of the series, and its density beside the hidden one; of a system, its drift and diffusion.

        Returns:
            A matplotlib figure.

        Raises:
            ValueError: if no sample is written yet.
        """
        from fastnoise.report.run import plot_run

        return plot_run(self)


def _model_in(about: Any) -> Model | System:
    if "variables" in about:
        from fastnoise.model.system import System

        return System(**json.loads(about["system"]))
    instrument = {name: about[name] for name in Instrument._fields if name in about}  # version 1 has none
    return Model(about["drift"], about["diffusion"], about["sigma"], near=about.get("near"), **instrument)


def load_run(path: Path) -> Run:
    with formats.reading(path, "run") as file:
        about, n, done = file.attrs, len(file["y"]), int(file["done"][()])
        if not 0 <= done <= n:
            raise ValueError(f"it counts {done:,} of {n:,} samples as written")
        settings = float(about["dt"]), int(about["seed"]), int(about["substeps"])
        run = Run(path.absolute(), _model_in(about), n, *settings, done, about["fastnoise_version"])
        if file["y"].shape != run._shape:
            raise ValueError(f"its series has shape {file['y'].shape}")
        return run


def _recipe(run: Run) -> dict[str, Any]:
    settings = {"n": run.n, "dt": run.dt, "seed": run.seed, "substeps": run.substeps}
    if is_system(run.model):
        return {"variables": run._variables, "system": json.dumps(run.model._arguments)} | settings
    return dataclasses.asdict(run.model) | settings


def _layout(run: Run, stretch: int, walk: Walk | SystemWalk) -> durable.Layout:
    return {
        "y": (run._shape, "<f8"),
        "checkpoints": ((math.ceil(run.n / stretch) * walk.state.size,), "<f8"),
        "done": ((), "<i8"),
    }


def _create(run: Run, draft: Path, stretch: int, layout: durable.Layout) -> None:
    durable.require_room(run.path, layout)
    with durable.naming(run.path):
        with durable.drafting(draft) as file:
            file.attrs.update({key: value for key, value in _recipe(run).items() if value is not None})
            file.attrs.update(formats.stamp("run") | {"seed": np.uint64(run.seed), "stretch": stretch})
            durable.reserve(file, layout)
        durable.publish(draft, run.path)


def _stream(walk: Walk | SystemWalk, file: durable.InPlace, shape: tuple[int, ...], stretch: int) -> None:
    """`checkpoints` holds the hidden state after each stretch in turn, so `done` alone says where to go on from."""
    n, *width = shape
    scratch, written, due = np.empty((min(stretch, n), *width)), walk.position, time.monotonic() + durable.COMMIT_EVERY

    def commit() -> None:
        file.sync()
        file.write("done", 0, written)

    try:
        with progress.bar(n, "samples", "simulating", written) as advance:
            while written < n:
                values = scratch[: n - written]
                walk.fill(values[None])
                file.write("y", written * math.prod(width), values)
                file.write("checkpoints", written // stretch * walk.state.size, walk.state)
                written += len(values)
                advance(len(values))
                if time.monotonic() > due:
                    commit()
                    due = time.monotonic() + durable.COMMIT_EVERY
    finally:
        commit()
        file.sync()


def write_run(
    model: Model | System,
    n: int,
    path: formats.PathLike,
    *,
    dt: float,
    seed: int | None = None,
    substeps: int | None = None,
    overwrite: bool = False,
) -> Run:
    """Write what `simulate` would return, or finish writing it. With no seed, a file that was begun keeps its own."""
    from fastnoise.simulation.walk import check_seed, walk_of

    path, n, old = formats.as_path(path), checks.whole("n", n, 1), None
    with sole_writer(path) as draft:
        if path.exists() and not overwrite:
            with formats.in_the_way():
                old = load_run(path)
        seed = old.seed if old is not None and seed is None else check_seed(seed)
        walk = walk_of(model, dt, [seed], substeps=substeps)
        run = Run(path, model, n, float(dt), seed, walk.substeps, 0, "")
        stretch = _SHORTEST_STRETCH * max(
            STEPS // (run.substeps * _SHORTEST_STRETCH * (4 * len(run._variables) or 1)), 1
        )
        if old is None:
            _create(run, draft, stretch, _layout(run, stretch, walk))
        else:
            with formats.in_the_way():
                formats.require_same(path, "run", _recipe(old), _recipe(run))
                if old.finished:
                    return old
                formats.require_this_release(path, old.version)
                with formats.reading(path) as file:
                    stretch = int(file.attrs["stretch"])
                    if old.done % stretch:
                        raise ValueError(f"it has no checkpoint at sample {old.done:,}")
                    if old.done:
                        stop = old.done // stretch * walk.state.size
                        walk.position, walk.state[0] = old.done, file["checkpoints"][stop - walk.state.size : stop]
        with contextlib.closing(durable.InPlace(path, _layout(run, stretch, walk))) as out:
            _stream(walk, out, run._shape, stretch)
        return load_run(path)
