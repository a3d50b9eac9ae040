"""Measure the size of a material's states, with and without polaron formation."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

from dkmc_hpc.api.calls import Sweep, study_of, warn_of, whole_number
from dkmc_hpc.arrays import Floats, plain
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import Matter, Point, Settings
from dkmc_hpc.parallel.launcher import single_threaded
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.results.result import listed
from dkmc_hpc.results.state_survey import Survey, delocalisation, survey_states
from dkmc_hpc.results.sweep_labels import SweepLabels
from dkmc_hpc.study import Study, swept_unit, with_its_file
from dkmc_hpc.team import Alone
from dkmc_hpc.wording import aligned, with_error

DEFAULT_LANDSCAPES = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateSizes:
    """`polaron` and `bare` hold the mean `ipr` and `l_deloc`, overall and by energy.

    `wavefunctions` are the first landscape's, under the same two names. Each has `amplitudes` as
    [state, site], the states' `energies_meV` and `iprs`, and the sites' `positions_nm`.
    """

    swept: Mapping[str, Any]
    kappa: float
    seed: int
    warnings: tuple[str, ...]
    polaron: Mapping[str, Any]
    bare: Mapping[str, Any]
    _surveys: Mapping[str, Survey]

    @property
    def wavefunctions(self) -> dict[str, dict[str, Floats]]:
        return {
            frame: {
                "amplitudes": survey.amplitudes,
                "energies_meV": survey.energies[0],
                "iprs": survey.iprs[0],
                "positions_nm": survey.positions_nm,
            }
            for frame, survey in self._surveys.items()
        }

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            **self.swept,
            "kappa": self.kappa,
            "seed": self.seed,
            "warnings": list(self.warnings),
            **{
                frame: {name: listed(value) for name, value in sizes.items()}
                for frame, _, sizes in _frames(self)
            },
        }

    def __repr__(self) -> str:
        return states_table([self], SweepLabels([self.swept], {}, swept_unit))


@overload
def states(
    material: Matter, settings: Settings | None = None, *, landscapes: int = ...
) -> StateSizes: ...
@overload
def states(
    material: Matter, settings: Settings | None, sweep: Sweep, *, landscapes: int = ...
) -> StateSizes | list[StateSizes]: ...
def states(
    material: Matter,
    settings: Settings | None = None,
    sweep: Sweep | None = None,
    *,
    landscapes: int = DEFAULT_LANDSCAPES,
) -> StateSizes | list[StateSizes]:
    """Measure the size of a material's states, with and without polaron formation.

    Parameters
    ----------
    material : Material or ExcitonMaterial
        What is simulated.
    settings : Settings, optional
        How it is simulated.
    sweep : dict, optional
        For each swept key, the list of its values.
    landscapes : int, optional
        A cube of each of so many is diagonalised.

    Returns
    -------
    StateSizes or list of StateSizes
        A sweep gives a list, and either prints as the command's table. The sizes are in `polaron`
        and `bare`. It also has `wavefunctions`, `kappa`, `seed`, `swept`, `warnings` and
        `as_dict()`.

    Examples
    --------
    >>> chain = Material(dimension=1, disorder=150, electronic_coupling=45)
    >>> sizes = states(chain, landscapes=2)
    >>> print(sizes.polaron["l_deloc"] < sizes.bare["l_deloc"])
    True
    """
    study = study_of(material, settings, sweep)
    found = state_sizes(study, whole_number("landscapes", landscapes))
    warn_of(found)
    return found if study.sweep else found[0]


def state_sizes(study: Study, landscapes: int) -> list[StateSizes]:
    drawn = secrets.randbits(48)
    with single_threaded():
        return [_sizes_at(point, study, drawn, landscapes) for point in study.points]


def _sizes_at(point: Point, study: Study, drawn_seed: int, landscapes: int) -> StateSizes:
    process = process_of(point)
    if (medium := process.single_carrier(point)) is None:
        raise InputError("process: states describes a single charge or exciton, not a pair")
    seed = drawn_seed if point.settings.seed is None else point.settings.seed
    surveys = survey_states(medium, seed, 1 if medium.is_fixed else landscapes, Alone())
    sizes = {frame: delocalisation(survey) for frame, survey in surveys.items()}
    squeezed = [
        f"{frame} states fill the box, so their size is a lower bound"
        for frame, survey in surveys.items()
        if sizes[frame]["limited_by_box"] and survey.iprs.shape[1] < medium.geometry.site_count
    ]
    return StateSizes(
        swept={name: plain(point.keys()[name]) for name in study.sweep},
        kappa=medium.frame.kappa,
        seed=seed,
        warnings=(
            *study.notes,
            *(with_its_file(text, study.sources) for text in process.input_warnings(point)),
            *squeezed,
        ),
        polaron=sizes["polaron"],
        bare=sizes["bare"],
        _surveys=surveys,
    )


def states_table(points: Sequence[StateSizes], labels: SweepLabels) -> str:
    swept = labels.header()
    overall = [[*swept, "states", "kappa", "mean IPR", "l_deloc, spacings"]] + [
        [*values, frame, f"{kappa:.4g}", *_cells(sizes)]
        for point, values in zip(points, labels.rows(), strict=True)
        for frame, kappa, sizes in _frames(point)
    ]
    if swept:
        return aligned(overall)
    by_energy = [["states", "energy, meV", "IPR", "l_deloc, spacings"]] + [
        [frame, f"{energy:.0f}", *_cells(sizes, "_by_energy", row)]
        for frame, _, sizes in _frames(points[0])
        for row, energy in enumerate(sizes["energy_meV"])
    ]
    return f"{aligned(by_energy)}\n\n{aligned(overall)}"


def _frames(point: StateSizes) -> list[tuple[str, float, Mapping[str, Any]]]:
    """The name, kappa and sizes of each."""
    return [("polaron", point.kappa, point.polaron), ("bare", 1, point.bare)]


def _cells(sizes: Mapping[str, Any], suffix: str = "", row: Any = ()) -> list[str]:
    names = (f"ipr{suffix}", f"l_deloc{suffix}")
    return [with_error(sizes[name][row], sizes[f"{name}_error"][row]) for name in names]
