import numpy as np

class Resolvent:
    def __init__(
        self,
        sites: int,
        starts: np.ndarray,
        later: np.ndarray,
        bonds: np.ndarray,
        couplings: np.ndarray,
    ) -> None: ...
    def diagonals(self, a: np.ndarray) -> np.ndarray: ...
    def whole(self, a: np.ndarray) -> np.ndarray: ...
