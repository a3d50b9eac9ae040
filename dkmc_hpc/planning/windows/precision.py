"""Where states may be found in single precision, which is faster.

Rounding mixes distant states of nearly equal energy, the more so in a large window. On average
that is harmless beside real hybridisation by the dressed coupling.
"""

# Up to this many states, single precision saves too little to be worth any risk.
SMALL_WINDOW = 100
# The least dressed coupling, over the disorder, for windows up to and above LARGE_WINDOW states.
LEAST_HYBRIDISATION, LEAST_IN_A_LARGE_WINDOW, LARGE_WINDOW = 0.02, 0.05, 500


def single_precision_suffices(dressed: float, disorder: float, states: int) -> bool:
    least = LEAST_HYBRIDISATION if states <= LARGE_WINDOW else LEAST_IN_A_LARGE_WINDOW
    return states > SMALL_WINDOW and dressed > least * disorder
