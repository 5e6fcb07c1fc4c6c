"""`read_series` and `open_series`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from fastnoise.data.series import Series
from fastnoise.io.readers import limits
from fastnoise.io.readers.assemble import assemble
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.source import OUT_OF_MEMORY, label, open_source


def read_series(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    dt: float | None = None,
    start: Any = None,
    end: Any = None,
    time_column: str | int | None = None,
    reverse: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    group: str | int | None = None,
) -> Series:
    """Read a series, or many tracks, from text, xlsx, npy, npz, HDF5, netCDF, MAT or WAV.

    The result's `notes` say what was read and name each guess. A file that can be read in more than one
    way raises ValueError, with the keyword that settles it.

    Args:
        path: the file, which may be compressed, or "-" for standard input.
        column: the column or variable, by name or by number from 1; "name:2" for a column of a matrix.
        missing: numbers or words that mark gaps, in place of the guess; "none" for no marker.
        dt: the step between samples, in place of the file's.
        start, end: the first and last time to use, both inclusive.
        time_column: the column of times, several as in "year,month,day", or "none" to ignore time.
        reverse: turn the series round, as for an age.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        decimal: "." or ",".
        separator: one character, "tab" or "space".
        encoding: the text encoding, such as "cp1251".
        sheet: the sheet of a workbook, by name or by number from 1.
        layout: "columns", or "year-by-month" for a year in each row.
        group: the column that tells tracks apart, several as in "film,particle", or "none" for one series.

    Returns:
        The values as float64, with NaN in gaps, and the time axis, names and units that the file has.
        Uneven stamps are in `time`, with no `dt`. Tracks lie end to end, and `segments` lists them.

    Raises:
        ValueError: for a file that is missing, damaged or ambiguous.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "path"})
    with ExitStack() as stack:
        return _read(path, options, stack, lazy_above=None)


@contextmanager
def open_series(path: str | os.PathLike[str], **options: Any) -> Iterator[Series]:
    """Like `read_series`, but a plain array of more than 2**24 samples stays on disk.

    Args:
        path: the file.
        options: the keywords of `read_series`.

    Returns:
        A context manager that gives the `Series`. The `values` of one that stays on disk are an h5py dataset or a
        memory map, in the file's own number type, and are valid only inside the `with` block.

    Raises:
        ValueError: as `read_series` does.
    """
    with ExitStack() as stack:
        yield _read(path, Options(**options), stack, limits.LAZY_SAMPLES)


def read_columns(path: str | os.PathLike[str], columns: Sequence[str | int], **options: Any) -> Series:
    """Like `read_series`, but the `values` are (n, d), with a column for each of these, and `names` and `units`."""
    if isinstance(columns, str) or not columns or options.get("column") is not None:
        raise ValueError(f"give a list of columns, and leave out {how('column')}")
    with ExitStack() as stack:
        return _read(path, Options(**options), stack, None, columns)


def _read(
    path: str | os.PathLike[str],
    options: Options,
    stack: ExitStack,
    lazy_above: int | None,
    several: Sequence[str | int] = (),
) -> Series:
    name = label(path)
    try:
        source = stack.enter_context(open_source(path))
        if options.sheet is not None and source.kind != "xlsx":
            raise ValueError(f"{how('sheet')} is for workbooks; choose the series with {how('column')}")
        if source.kind == "text":
            from fastnoise.io.readers.text import read_text

            return assemble(read_text(source, options), options, several)
        if source.kind == "xlsx":
            from fastnoise.io.readers.workbook import read_workbook

            return assemble(read_workbook(source, options), options, several)
        from fastnoise.io.readers.containers import list_variables
        from fastnoise.io.readers.variables import read_variables

        return read_variables(list_variables(source, stack), options, lazy_above, several)
    except MemoryError:
        raise ValueError(f"{name}: {OUT_OF_MEMORY}") from None
    except ValueError as error:
        if not isinstance(error, UnicodeError):
            error.args = (f"{name}: {error}",)
        raise
