"""One plan for all tasks of an array, whatever their processors: the first to be made."""

import hashlib
import json
from collections.abc import Collection
from pathlib import Path

from dkmc_hpc.errors import InputError
from dkmc_hpc.fingerprints import coarsely
from dkmc_hpc.io.results.atomic import write_if_absent
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.spec.settings import MACHINE_KEYS
from dkmc_hpc.study import Study
from dkmc_hpc.version import __version__

# The memory budget can shape a plan, and these cannot.
_IDLE_KEYS = MACHINE_KEYS | {"seed", "first_landscape"}


def digest_of(study: Study, ignored: Collection[str]) -> str:
    """A name for the release and the input, apart from the `ignored` keys."""
    inputs = [
        {key: coarsely(value) for key, value in point.stored_input().items() if key not in ignored}
        for point in study.points
    ]
    held = [point.holds for point in study.points if point.holds]
    text = json.dumps([__version__, inputs, *held], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def agreed(plans: list[Plan], study: Study, folder: Path) -> list[Plan]:
    """The plans that `folder` has for this input. If it has none yet, it gets these."""
    path = folder / f"{digest_of(study, _IDLE_KEYS)}.json"
    try:
        folder.mkdir(exist_ok=True)
        write_if_absent(path, json.dumps([plan.stored() for plan in plans]).encode())
        return [Plan.from_stored(each) for each in json.loads(path.read_text())]
    except OSError as error:
        raise InputError(f"--plans: cannot use {folder}: {error.strerror}") from None
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"--plans: {path} is damaged; remove it") from None
