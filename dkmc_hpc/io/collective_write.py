"""Parallel HDF5: every rank writes its own rows into one file."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np

from dkmc_hpc.analysis.result import Arrays, Result
from dkmc_hpc.arrays import Ints
from dkmc_hpc.io.atomic import replacing
from dkmc_hpc.io.result_file import file_image, row_tables
from dkmc_hpc.parallel.group import Group


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def write_collectively(
    path: Path, results: Sequence[Result], parts: Sequence[Result], group: Group
) -> None:
    """The root lays out `results` and claims the disk space; all ranks fill in their `parts`."""
    places = []
    for part in parts:
        rows, hops = _places(part.landscapes, group), _places(part.trajectories, group)
        places.append({"landscapes": rows, "sums": rows, "trajectories": hops})
    with ExitStack() as stack:
        draft = None
        if group.is_root:
            draft = stack.enter_context(replacing(path, file_image(results, blank_rows=True)))
        # No `with`: closing is collective, and would hang a rank that is on its way to Abort.
        file = h5py.File(group.broadcast(draft), "r+", driver="mpio", comm=group.comm)
        for number, part in enumerate(parts):
            for name, table in row_tables(part).items():
                for column, values in table.items():
                    _write(file[f"points/{number}/{name}/{column}"], places[number][name], values)
        file.close()
        group.barrier()
    group.barrier()


def _places(table: Arrays, group: Group) -> Ints:
    """Where this rank's rows go in the file."""
    if not table:
        return np.empty(0, np.int64)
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
    return np.repeat(mine, counts) + within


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
