"""The result of a sweep."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.fitting.each import SUFFIXES
from fastnoise.io import durable, formats
from fastnoise.io.locking import sole_writer
from fastnoise.io.sweeps import Tables, read_tables, write_tables
from fastnoise.result import spelt
from fastnoise.spelling import legible
from fastnoise.sweeps import rows
from fastnoise.sweeps.study import Study

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def _mean(values: Any, used: NDArray[np.bool_], lost: int = 0) -> NDArray[np.float64]:
    """Over the used replicates, less `lost` degrees of freedom; NaN where too few are left."""
    count = used.sum(1) - lost
    return np.where(used, values, 0).sum(1) / np.where(count > 0, count, np.nan)


def _words(codes: NDArray[Any], spell: Any) -> NDArray[np.object_]:
    """Each distinct code is spelt once, and its rows share the string."""
    distinct, which = np.unique(codes, return_inverse=True)
    return np.array([spell(code) for code in distinct.tolist()], object)[which]


class Sweep:
    """The fits of a study, as `sweep` and `load` give them.

    Attributes:
        study: what was asked for.
    """

    def __init__(self, study: Study, tables: Tables) -> None:
        self.study, self._tables = study, tables

    @property
    def finished(self) -> bool:
        return bool(self._tables.done.all())

    @property
    def version(self) -> str:
        """Of the fastnoise that computed the rows."""
        return self._tables.version

    def __len__(self) -> int:
        """The number of rows that are done."""
        return int(self._tables.done.sum()) * len(self.study.methods)

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each point, replicate and method that is done, in that order.

        Returns:
            The columns are `point`, `replicate`, `method`, `seed`, `status`, `converged`, `flags`, `n`, `dt`; for each
            parameter its estimate, `_stderr`, `_true`, the 95% interval `_low` and `_high`, and the uncorrected
            `_first`; and `error`, which says why a fit failed.
        """
        return self._frame(slice(None))

    def _frames(self, size: int = 2**15) -> Iterator[pd.DataFrame]:
        """The same, a piece at a time."""
        for start in range(0, self._tables.rows.size, size):
            yield self._frame(slice(start, start + size))

    def _frame(self, span: slice) -> pd.DataFrame:
        import pandas as pd

        table, flags = self._tables.rows.reshape(-1)[span], self._tables.flags
        done = table["status"] != rows.PENDING
        truth = self._tables.points[table["point"][done]]
        columns = {
            "point": table["point"][done].astype(np.int64),
            "replicate": table["replicate"][done].astype(np.int64),
            "method": _words(table["method"][done], bytes.decode),
            "seed": table["seed"][done],
            "status": _words(table["status"][done], rows.STATUSES.__getitem__),
            "converged": table["status"][done] == rows.OK,
            "flags": _words(table["flags"][done], lambda bits: spelt(bits, flags)),
            "n": truth["n"],
            "dt": truth["dt"],
        }
        for name in (truth.dtype.names or ())[2:]:
            found = {name + end: table[name + end][done] for end in SUFFIXES if name in self.study.parameters}
            leading = dict(list(found.items())[:2])
            columns |= leading | {f"{name}_true": truth[name]} | found
        columns["error"] = _words(table["error"][done], bytes.decode)
        return pd.DataFrame(columns, copy=False)

    def _used(self, name: str) -> NDArray[np.bool_]:
        """[point, replicate, method]: the fits that converged and that estimate this parameter."""
        table = self._tables.rows
        return (table["status"] == rows.OK) & np.isfinite(table[f"{name}_stderr"])

    def _statistics(self, name: str) -> dict[str, NDArray[Any]]:
        """The columns of `summary`, each as [point, method]."""
        table, used, truth = self._tables.rows, self._used(name), self._tables.points[name][:, None, None]
        with np.errstate(over="ignore", invalid="ignore"):
            mean = _mean(table[name], used)
            return {
                "fits": (table["status"] != rows.PENDING).sum(1),
                "used": used.sum(1),
                "true": np.broadcast_to(truth[:, 0], mean.shape),
                "mean": mean,
                "bias": mean - truth[:, 0],
                "std": np.sqrt(_mean((table[name] - mean[:, None]) ** 2, used, lost=1)),
                "rmse": np.sqrt(_mean((table[name] - truth) ** 2, used)),
                "stderr": _mean(table[f"{name}_stderr"], used),
                "coverage": _mean((table[f"{name}_low"] <= truth) & (truth <= table[f"{name}_high"]), used),
                "first": _mean(table[f"{name}_first"], used),
            }

    def summary(self) -> pd.DataFrame:
        """One row for each point, method and parameter.

        Returns:
            After `point`, the grid's own columns, `method` and `parameter` come `fits` (replicates done) and `used`
            (those that converged and estimate the parameter), and over the used ones: `true`, `mean`, `bias`, `std`,
            `rmse`, the mean `stderr`, the `coverage` of the 95% interval, and the mean `first` estimate.
        """
        import pandas as pd

        names, methods = np.array(self.study.parameters, object), np.array(self.study.methods, object)
        point, method, parameter = np.indices((self.study.shape[0], len(methods), len(names))).reshape(3, -1)
        columns = {"point": point} | {axis: self._tables.points[axis][point] for axis in self.study.axes}
        columns |= {"method": methods[method], "parameter": names[parameter]}
        each = [self._statistics(name) for name in names]
        return pd.DataFrame(columns | {key: np.stack([one[key] for one in each], -1).ravel() for key in each[0]})

    def plot(self, x: str | None = None, *, first: bool = True, **at: float) -> Figure:
        """A panel for each parameter: the truth, and each method's median with the middle 90% of its replicates.

        Args:
            x: the name in the grid to draw against; by default the one with the most values.
            first: whether to draw the uncorrected first estimate too.
            at: values for the grid's other names, such as `n=1000`. Up to four combinations share the figure.

        Returns:
            A matplotlib figure.

        Raises:
            ValueError: for a name or a value that the grid lacks.
        """
        from fastnoise.report.sweep_plot import plot_sweep

        return plot_sweep(self, x, first, at)

    def save(self, path: formats.PathLike, *, overwrite: bool = False) -> None:
        """Write the file that `sweep(study, out=path)` would have, which can be loaded or added to.

        Args:
            path: the file.
            overwrite: whether to replace one that exists.

        Raises:
            ValueError: if the file exists, another job is writing it, or the disk has no room.
        """
        target = formats.as_path(path)
        with sole_writer(target) as draft:
            if target.exists() and not overwrite:
                raise ValueError(f"{target} exists; {formats.START_AGAIN}")
            durable.require_room(target, self._tables.layout)
            write_tables(self._tables, target, draft)

    def __repr__(self) -> str:
        from fastnoise.report.sweep_text import describe_sweep

        return legible(describe_sweep(self))

    def _repr_html_(self) -> str:
        from fastnoise.report.sweep_text import sweep_as_html

        return sweep_as_html(self)


def study_in(path: Path, tables: Tables) -> Study:
    try:
        study = Study.from_dict(tables.study)
        if tables.rows.dtype != rows.row_type(study.parameters, study.methods) or tables.rows.shape != study.shape:
            raise ValueError("its tables do not match its study")
    except ValueError as error:
        raise formats.FormatError(f"{path} is damaged ({error})") from None
    return study


def load_sweep(path: Path) -> Sweep:
    tables = read_tables(path)
    return Sweep(study_in(path, tables), tables)
