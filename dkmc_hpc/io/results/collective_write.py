"""Parallel HDF5: every rank writes its own rows into one file."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from errno import EIO
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from dkmc_hpc.analysis.result import Arrays, Result
from dkmc_hpc.arrays import Ints
from dkmc_hpc.io.results.atomic import PARALLEL_DRAFT, replacing
from dkmc_hpc.io.results.result_file import file_image, row_tables
from dkmc_hpc.parallel.group import Group


class Places(NamedTuple):
    """Where this rank's rows go in a table, and how many all ranks have."""

    own: Ints
    total: int


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def write_collectively(
    path: Path, results: Sequence[Result], parts: Sequence[Result], group: Group
) -> None:
    """The root lays out `results` and claims the disk space; all ranks fill in their `parts`.

    `results` need not hold the rows.
    """
    places = [places_of(part, group) for part in parts]
    with ExitStack() as stack:
        draft = None
        if group.is_root:
            layout, room = laid_out(results, parts, places)
            draft = stack.enter_context(replacing(path, layout, PARALLEL_DRAFT, room))
        try:
            _fill(group.broadcast(draft), parts, places, group)
        except (OSError, RuntimeError) as error:
            raise OSError(
                EIO, f"parallel HDF5 cannot write {path} ({error}). The last checkpoint is whole; "
                "continue with --resume --set hdf5_writer=serial"
            ) from None  # fmt: skip
        group.barrier()
    group.barrier()


def laid_out(
    results: Sequence[Result], parts: Sequence[Result], places: Sequence[Mapping[str, Places]]
) -> tuple[memoryview, int]:
    """The file without its rows, and the bytes that these will take."""
    blanks, room = [], 0
    for result, part, where in zip(results, parts, places, strict=True):
        tables = {
            name: {
                column: np.broadcast_to(
                    np.zeros((), own.dtype), (where[name].total, *own.shape[1:])
                )
                for column, own in table.items()
            }
            for name, table in row_tables(part).items()
        }
        room += sum(rows.nbytes for table in tables.values() for rows in table.values())
        rows, sums, hops = tables["landscapes"], tables["sums"], tables["trajectories"]
        blanks.append(replace(result, landscapes=rows, _sums=sums, trajectories=hops))
    return file_image(blanks, blank_rows=True), room


def _fill(
    draft: Path | None,
    parts: Sequence[Result],
    places: Sequence[Mapping[str, Places]],
    group: Group,
) -> None:
    # No `with`: closing is collective, and would hang a rank that is on its way to Abort.
    file = h5py.File(draft, "r+", driver="mpio", comm=group.comm)
    for number, part in enumerate(parts):
        for name, table in row_tables(part).items():
            for column, values in table.items():
                _write(file[f"points/{number}/{name}/{column}"], places[number][name].own, values)
    file.close()


def places_of(part: Result, group: Group) -> dict[str, Places]:
    """Collective, for each table."""
    rows, hops = _places(part.landscapes, group), _places(part.trajectories, group)
    return {"landscapes": rows, "sums": rows, "trajectories": hops}


def _places(table: Arrays, group: Group) -> Places:
    if not table:
        return Places(np.empty(0, np.int64), 0)
    names, counts = np.unique(
        np.stack((table["seed"], table["landscape"]), axis=1), axis=0, return_counts=True
    )
    everyone = group.gather_all(np.column_stack((names, counts)))
    listed = np.concatenate(everyone)
    order = np.lexsort((listed[:, 1], listed[:, 0]))
    starts = np.empty(len(listed), np.int64)
    starts[order] = np.cumsum(listed[order, 2]) - listed[order, 2]
    mine = starts[sum(map(len, everyone[: group.rank])) :][: len(counts)]
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return Places(np.repeat(mine, counts) + within, int(listed[:, 2].sum()))


def _write(dataset: h5py.Dataset, places: Ints, values: np.ndarray) -> None:
    """A low-level write, because h5py's own skips the collective call on a rank with no rows."""
    if dataset.size == 0:
        return
    selection = dataset.id.get_space()
    selection.select_none()
    trailing = dataset.shape[1:]
    for run in np.split(places, np.flatnonzero(np.diff(places) != 1) + 1):
        if len(run):
            start = (int(run[0]), *(0 for _ in trailing))
            selection.select_hyperslab(start, (len(run), *trailing), op=h5py.h5s.SELECT_OR)
    buffer = np.ascontiguousarray(values) if len(places) else np.zeros(1, dataset.dtype)
    memory = h5py.h5s.create_simple(buffer.shape)
    if not len(places):
        memory.select_none()
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    dataset.id.write(memory, selection, buffer, dxpl=transfer)
