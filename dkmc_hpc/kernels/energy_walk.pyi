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
    def between_groups(self, u: np.ndarray, groups: np.ndarray, size: int) -> np.ndarray: ...

def factorise(hops: np.ndarray, leaks: np.ndarray) -> None: ...
def solve(factors: np.ndarray, sources: np.ndarray) -> None: ...
