"""What delocalisation adds: each point of a sweep over its baseline, the same by KMC."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from dkmc_hpc.analysis.averages import paired_ratio
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.estimation.estimator import Estimator
from dkmc_hpc.estimation.summarise import as_scalar_if_0d
from dkmc_hpc.planning.stopping import widening

Estimated = tuple[Result, Estimator]


def with_enhancements(points: Sequence[Estimated]) -> list[Result]:
    """Points that have a baseline gain `enhancement`, and `running_enhancement` against time."""

    def others(result: Result) -> str:
        return str({name: value for name, value in result.swept.items() if name != "method"})

    baselines = {
        others(result): (result, estimator)
        for result, estimator in points
        if estimator.method.is_baseline and result.landscape_count
    }
    return [
        _over((result, estimator), baselines[others(result)])
        if not estimator.method.is_baseline
        and result.landscape_count
        and others(result) in baselines
        else result
        for result, estimator in points
    ]


def _over(point: Estimated, baseline: Estimated) -> Result:
    (result, estimator), (by_hops, its_estimator) = point, baseline
    name, added = estimator.headline, {}
    to_target = [r.landscape_count for r, e in (point, baseline) if e.settings.goal is not None]
    scale = max(map(widening, to_target), default=1.0)
    for prefix in ("", "running_"):
        if prefix + name in result.landscapes:
            with np.errstate(invalid="ignore", divide="ignore"):
                ratio, error = paired_ratio(
                    *(r.landscapes[prefix + name] for r in (result, by_hops))
                )
            if estimator.is_exact and its_estimator.is_exact:
                error = np.zeros_like(ratio)
            added[f"{prefix}enhancement"] = as_scalar_if_0d(ratio)
            added[f"{prefix}enhancement_error"] = as_scalar_if_0d(
                # A result of zero has met no event yet, which gives its ratio no error bar.
                np.where(ratio == 0, np.nan, scale * error)
            )
    return dataclasses.replace(result, averages={**result.averages, **added})
