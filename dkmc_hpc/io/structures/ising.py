"""The phase grids of Ising_OPV, versions 3 and 4, compressed or not."""

import math
import re

import numpy as np

from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.model.morphology.snapshot import MOST_SITES, PhaseGrid


def read_ising(text: str, reading: Reading) -> PhaseGrid:
    title, *lines = [line.strip(' \t,;"') for line in text.split("\n") if line.strip(' \t,;"')]
    if title.isdigit():
        is_listed = any(re.search(r"\d[,;\s]+\d", line) for line in lines[5:6])
        title, lines = f"v3.0 {'un' * is_listed}compressed", [title, *lines]
    if not (version := re.search(r"v([34])\.", title)):
        raise reading.refusal(f"line 1 ({title!r}) names neither version 3 nor 4 of Ising_OPV")
    whole = _whole_numbers(lines[: 3 if version[1] == "3" else 7], reading)
    shape, sites = tuple(whole[:3]), math.prod(whole[:3])
    if len(shape) < 3 or not 2 <= sites <= MOST_SITES:
        raise reading.refusal(f"should start with three sides, for 2 to {MOST_SITES:,} sites")
    if version[1] == "3":
        reading.warn("version 3 does not say whether z is periodic, so it is taken to be open")
        periodic, body = [1, 1, 0], lines[6:]
    else:
        # Each phase has a line for its domain size, and one for its share.
        periodic, body = whole[3:6], lines[7 + 2 * whole[-1] :]
    if "uncompressed" in title.lower():
        rows = [_whole_numbers(re.split(r"[,;\s]+", line), reading) for line in body]
        if len(rows) != sites or any(len(row) != 4 for row in rows):
            raise reading.refusal(f"should have {sites:,} rows of x, y, z and phase")
        positions, phases = np.array(rows)[:, :3], np.array(rows)[:, 3]
        if (positions >= shape).any():
            raise reading.refusal(f"has a site beyond its sides, {list(shape)}")
    else:
        # A run is one digit for its phase, and then its length.
        counts = _whole_numbers([line[1:] for line in body], reading)
        if sum(counts) != sites:
            raise reading.refusal(f"its runs hold {sum(counts):,} sites, and its sides {sites:,}")
        phases = np.repeat(_whole_numbers([line[0] for line in body], reading), counts)
        positions = np.indices(shape).reshape(3, -1).T
    reading.used[f"phases on a grid of {' x '.join(map(str, shape))}"] = "site_spacing"
    return PhaseGrid(positions, None, np.multiply(shape, np.array(periodic) > 0), phases)


def _whole_numbers(words: list[str], reading: Reading) -> list[int]:
    if bad := [word for word in words if not re.fullmatch(r"[0-9]{1,9}", word)]:
        raise reading.refusal(f"has {bad[0]!r} where a whole number should be")
    return list(map(int, words))
