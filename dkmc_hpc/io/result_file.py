"""The HDF5 result, which is also the checkpoint. docs/output.md describes the layout.

With parallel HDF5, every rank writes its own rows into the one file.
"""

import io
import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from errno import EIO
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from dkmc_hpc.arrays import Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.atomic import PARALLEL_DRAFT, replacing, write_atomically
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.processes.registry import describe, estimator_of
from dkmc_hpc.reports.mobility_table import AXES, MobilityTable, mobility_tables
from dkmc_hpc.results.estimator import as_scalar_if_0d, with_enhancements, worked_out
from dkmc_hpc.results.result import TIME, Arrays, Result, units_of

FORMAT = "dkmc_hpc result"
# Version 2 adds supercells and the steady state, 3 Green's functions and clusters, and 4 those in
# a field, and checkpoints that hold their sums alone. Files of earlier versions are read as they
# stand, and gain `converged`.
FORMAT_VERSION = 4
_JSON_PROVENANCE = ("input_files", "typed_sweep", "versions")


def row_tables(result: Result) -> dict[str, Arrays]:
    """The groups of a point that grow with the run."""
    return {
        "landscapes": result.landscapes,
        "sums": result._sums,
        "trajectories": result.trajectories,
    }


def write_results(path: Path, results: Sequence[Result]) -> None:
    write_atomically(path, file_image(results))


def file_image(results: Sequence[Result], blank_rows: bool = False) -> memoryview:
    """The file's bytes. Built in memory, so that a full disk never reaches the HDF5 library.

    With `blank_rows`, the tables have their shapes but no space yet, for ranks to fill.
    """
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        file.attrs["complete"] = all(result.complete for result in results)
        for name, value in results[0].provenance.items():
            file.attrs[name] = json.dumps(value) if name in _JSON_PROVENANCE else value
        for number, result in enumerate(results):
            point = file.create_group(f"points/{number}")
            _write_point(point, result, blank_rows)
        for number, table in enumerate(mobility_tables(results) if results[0].averages else ()):
            _write_table(file.create_group(f"mobility_tables/{number}"), table)
    return image.getbuffer()


def _write_table(group: h5py.Group, table: MobilityTable) -> None:
    """It repeats what the points hold, so it is never read back."""
    group.attrs.update(swept=json.dumps(table.others), egdm=json.dumps(table.egdm_values()))
    for (name, units), values in zip(AXES.items(), table.axes, strict=True):
        group.create_dataset(name, data=values).attrs["units"] = units
        group[name].make_scale(name)
    for name in ("mobility_cm2_Vs", "mobility_error_cm2_Vs", "converged"):
        _write_dataset(group, name, table.converged if name == "converged" else table.values(name))
        for axis, label in zip(group[name].dims, AXES, strict=True):
            axis.label = label
            axis.attach_scale(group[label])


def _write_point(point: h5py.Group, result: Result, blank_rows: bool) -> None:
    point.attrs["complete"] = result.complete
    for name in ("input", "swept", "cutoffs", "warnings"):
        point.attrs[name] = json.dumps(getattr(result, name))
    averages = point.create_group("averages", track_order=True)
    for name, value in result.averages.items():
        _write_dataset(averages, name, value)
    for name, table in row_tables(result).items():
        group = point.create_group(name, track_order=True)
        for column, values in table.items():
            _write_dataset(group, column, values, blank_rows)
    if result.averages:
        _attach_scales(point)


def _write_dataset(group: h5py.Group, name: str, value: Any, blank: bool = False) -> None:
    content = {"shape": value.shape, "dtype": value.dtype} if blank else {"data": value}
    dataset = group.create_dataset(name, **content)
    dataset.attrs.update(units=units_of(name), description=describe(name).description)


def _attach_scales(point: h5py.Group) -> None:
    scales = {name: point["averages"][name] for name in point["averages"]
              if describe(name).axes == (name,)}  # fmt: skip
    scales["landscape"] = point["landscapes/landscape"]
    for name, scale in scales.items():
        scale.make_scale(name)
    first_axes = {"averages": (), "landscapes": ("landscape",), "sums": ("landscape",),
                  "trajectories": ("hop",)}  # fmt: skip
    for group, first in first_axes.items():
        for name, dataset in point[group].items():
            # A steady state has one value where a run in time has a curve.
            axes = [axis for axis in describe(name).axes if axis != TIME or TIME in scales]
            clusters = ["cluster"] if dataset.ndim > len(first) + len(axes) else []
            for axis, label in zip(dataset.dims, (*first, *clusters, *axes), strict=True):
                axis.label = label
                if label in scales and label != name:
                    axis.attach_scale(scales[label])


def read_results(path: Path) -> list[Result]:
    try:
        # Through a Python file, which takes no lock: locks fail on some network file systems.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            _check_format(file, path)
            provenance = {
                name: json.loads(value) if name in _JSON_PROVENANCE else as_scalar_if_0d(value)
                for name, value in file.attrs.items()
                if name not in ("format", "format_version", "complete")
            }
            points = file["points"]
            results = [_read_point(points[str(k)], provenance) for k in range(len(points))]
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise InputError(f"{path} is not a dkmc_hpc result, or is damaged ({error})") from None
    if results[0].averages:
        return results
    pairs = zip(results, map(estimator_of, results), strict=True)
    return with_enhancements([(worked_out(own, result, Group()), own) for result, own in pairs])


def _check_format(file: h5py.File, path: Path) -> None:
    if file.attrs.get("format") != FORMAT:
        raise InputError(f"{path} is an HDF5 file, but not a dkmc_hpc result")
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade dkmc_hpc"
        )


def _read_point(point: h5py.Group, provenance: Mapping[str, Any]) -> Result:
    def table(name: str) -> dict[str, Any]:
        return {column: as_scalar_if_0d(data[()]) for column, data in point[name].items()}

    result = Result(
        averages=table("averages"),
        landscapes=table("landscapes"),
        trajectories=table("trajectories"),
        input=json.loads(point.attrs["input"]),
        swept=json.loads(point.attrs["swept"]),
        cutoffs=json.loads(point.attrs["cutoffs"]),
        warnings=tuple(json.loads(point.attrs["warnings"])),
        complete=bool(point.attrs["complete"]),
        provenance=provenance,
        _sums=table("sums"),
    )
    if "converged" in result.averages or not result.averages:
        return result
    return replace(result, averages=estimator_of(result).with_verdict(result.averages))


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
