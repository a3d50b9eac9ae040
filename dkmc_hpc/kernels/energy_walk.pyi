import numpy as np

class FlightBlocks:
    def __init__(
        self,
        blocks: np.ndarray,
        ends: np.ndarray,
        starts: np.ndarray,
        scales: np.ndarray,
        onward: np.ndarray,
        backward: np.ndarray,
    ) -> None: ...
    def arrivals(self, u: np.ndarray) -> np.ndarray: ...
    def between_sites(
        self, u: np.ndarray, nearest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]: ...
    def busiest(self, bins: int) -> tuple[np.ndarray, np.ndarray]: ...
    def between_groups(self, u: np.ndarray, groups: np.ndarray, size: int) -> np.ndarray: ...

def add_products(
    blocks: np.ndarray,
    places: np.ndarray,
    apart: int,
    rows: np.ndarray,
    out: np.ndarray,
    backward: bool,
) -> None: ...
def add_flights(
    green: np.ndarray,
    halves: np.ndarray,
    widths: np.ndarray,
    weight: float,
    fluxes: np.ndarray,
    sums: np.ndarray,
) -> None: ...
def add_scatterings(
    between: np.ndarray, groups: np.ndarray, arriving: np.ndarray, chances: np.ndarray
) -> None: ...
def factorise(hops: np.ndarray, leaks: np.ndarray) -> None: ...
def solve(factors: np.ndarray, sources: np.ndarray) -> None: ...
