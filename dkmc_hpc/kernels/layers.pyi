from collections.abc import Callable

import numpy as np

class FlightSums:
    dwell: np.ndarray
    were_cut: bool

    def __init__(
        self,
        cell: Layers,
        steps: np.ndarray,
        boltzmann: np.ndarray,
        bins: np.ndarray,
        negligible: float,
        longest: int,
    ) -> None: ...
    def take(self) -> tuple[np.ndarray, tuple[np.ndarray, ...]]: ...

class Layers:
    def __init__(
        self,
        starts: np.ndarray,
        within: np.ndarray,
        firsts: np.ndarray,
        links: np.ndarray,
        couplings: np.ndarray,
        held: int,
    ) -> None: ...
    def sweep(
        self,
        a: np.ndarray,
        energies: np.ndarray,
        first_layer: int,
        local: np.ndarray,
        sums: FlightSums | None,
        pause: Callable[[], object],
    ) -> None: ...
