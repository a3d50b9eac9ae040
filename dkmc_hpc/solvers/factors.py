"""Ways to solve with diag(diagonal) - hops, a matrix whose diagonal dominates.

Each gives a function that takes rows b, and returns the rows x of x (diag - hops) = b.

A `Resolvent` solves (s - G) x = b for many complex s, from one real factorisation of G.
With R = 1 / (shift - G), x = R b / (1 + (s - shift) R), and a short Krylov sequence of R holds it.
Every vector of that sequence is smooth across the fastest hops, so stiffness costs no accuracy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats
from dkmc_hpc.theories.network import Network

# A sparse network with more hops than this share of all pairs is factorised as a dense one.
DENSE_SHARE = 0.02
# Sparse factors fill in beyond these numbers of states, by dimension, and multigrid is quicker.
MOST_DIRECT = {1: 10**9, 2: 20_000, 3: 1500}
MOST_DIRECT_UNSYMMETRIC = {1: 10**9, 2: 500_000, 3: 10_000}
# Up to these, they are still made if GMRES fails to lower the residual by this factor.
MOST_DIRECT_AT_NEED, NEARLY_SOLVED = {1: 10**9, 2: 10**6, 3: 64_000}, 1e-3
# Beyond them, Newton's method can use any step that lowers the residual by this factor.
USABLE = 0.9
# A plain Krylov search ends at this relative residual, or after so many steps.
PLAIN_TOLERANCE, PLAIN_STEPS = 1e-10, 5000
Solve = Callable[[Floats], Floats]

# With these, curves over a hundredfold span of time are right to about 1e-4 of their last value.
KRYLOV_STEPS = 28


def both_ways(hops: Any, diagonal: Floats) -> tuple[Solve, Solve]:
    """For the matrix and for its transpose, each to be used many times."""
    if (matrix := _dense(hops, diagonal)) is None:
        factors = _sparse_factors(hops, diagonal)
        return (lambda rows: factors.solve(rows.T).T), (lambda rows: factors.solve(rows.T, "T").T)
    from scipy.linalg import lu_factor, lu_solve

    # The inverse of such a matrix is a sum of positive terms, so it is safe to form.
    lower_upper = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    inverse = lu_solve(lower_upper, np.eye(len(matrix)).T, overwrite_b=True, check_finite=False).T
    return (lambda rows: rows @ inverse), (lambda rows: rows @ inverse.T)


def one_way(hops: Any, diagonal: Floats, dimension: int, scales: Floats) -> Solve:
    """To be used a few times. A large network is solved to 1e-5, for x of about these `scales`,
    and gives NaN if that stalls and it is too large to factorise."""
    if (matrix := _dense(hops, diagonal)) is not None:
        from scipy.linalg import lu_factor, lu_solve

        factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
        return lambda rows: lu_solve(factors, rows.T, check_finite=False).T
    if len(diagonal) <= MOST_DIRECT_UNSYMMETRIC[dimension]:
        return both_ways(hops, diagonal)[0]
    from pyamg.krylov import gmres

    scaled = (_sparse(hops, diagonal).T * scales).tocsr()
    cycle = _multigrid(scaled)
    options = {"M": cycle, "tol": 1e-5, "restart": 100, "maxiter": 5, "orthog": "mgs"}

    direct: list[Solve] = []

    def solved(row: Floats) -> Floats:
        if not direct:
            residuals: list[float] = []
            found, failure = gmres(scaled, row, residuals=residuals, **options)
            if not failure or residuals[-1] < NEARLY_SOLVED * residuals[0]:
                return np.asarray(scales * found)
            if len(diagonal) > MOST_DIRECT_AT_NEED[dimension]:
                # A stalled search gives a short step, which would pass for convergence.
                return np.where(residuals[-1] < USABLE * residuals[0], scales * found, np.nan)
            direct.append(both_ways(hops, diagonal)[0])
        return direct[0](row[None])[0]

    return lambda rows: np.array(list(map(solved, rows)))


def is_searched(hops: Any, dimension: int) -> bool:
    """Whether `one_way` has to search for its solutions."""
    return not isinstance(hops, np.ndarray) and hops.shape[0] > MOST_DIRECT_UNSYMMETRIC[dimension]


def balancing(hops: Any, gains: Floats) -> Floats:
    """The change of dilute occupations that cancels their `gains`, by BiCGSTAB.

    Its unknowns are the flows out of the states, whose sum it keeps. So no state has to leak, which
    would make for one very slow mode. It has no digits for states that hardly any carrier passes.
    """
    from scipy.sparse.linalg import bicgstab

    leaving, size = np.asarray(hops.sum(axis=1)).clip(1e-300), np.linalg.norm(gains) or 1
    matrix = (_sparse(hops, leaving).T / leaving).tocsr()
    flows = bicgstab(matrix, gains / size, rtol=PLAIN_TOLERANCE, maxiter=PLAIN_STEPS)[0]
    return np.asarray(size * flows / leaving)


def preconditioner(hops: Any, diagonal: Floats, dimension: int) -> Solve:
    """For symmetric hops. It is exact, or for a large network one cycle of algebraic multigrid."""
    if (matrix := _dense(hops, diagonal)) is not None:
        from scipy.linalg import cho_solve

        # SciPy's own holds the GIL, and a large one would make this rank seem lost.
        triangle = np.linalg.cholesky(matrix).T, False
        return lambda rows: cho_solve(triangle, rows.T, check_finite=False).T
    if len(diagonal) <= MOST_DIRECT[dimension]:
        return both_ways(hops, diagonal)[0]
    cycle = _multigrid(_sparse(hops, diagonal).tocsr())
    return lambda rows: np.array([cycle @ row for row in rows])


def _multigrid(matrix: Any) -> Any:
    from pyamg import ruge_stuben_solver

    return ruge_stuben_solver(
        matrix,
        CF=("RS", {"second_pass": True}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=200,
        coarse_solver="splu",
    ).aspreconditioner()


def _dense(hops: Any, diagonal: Floats) -> Floats | None:
    if not isinstance(hops, np.ndarray):
        if hops.nnz <= DENSE_SHARE * len(diagonal) ** 2:
            return None
        hops = hops.toarray()
    matrix: Floats = -hops
    matrix[np.diag_indices(len(matrix))] = diagonal
    return matrix


def _sparse(hops: Any, diagonal: Floats) -> Any:
    from scipy.sparse import diags_array

    return diags_array(diagonal) - hops


def _sparse_factors(hops: Any, diagonal: Floats) -> Any:
    from scipy.sparse.linalg import splu

    transpose = _sparse(hops, diagonal).T.tocsc()
    return splu(transpose, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


class Resolvent:
    """Of one network, and best for |s| within some tens of times the `shift`, in 1/fs."""

    def __init__(self, network: Network, shift: float, steps: int = KRYLOV_STEPS) -> None:
        self.shift, self.steps = shift, steps
        rates, diagonal = network.matrix(network.rates), shift + network.leaving(network.rates)
        self._forward, self._backward = both_ways(rates, diagonal)

    def populations(self, starts: Floats, nodes: Complexes) -> Complexes:
        """[start, node, state]: p / (s - G) for each row p."""
        return _at_nodes(self._forward, starts, nodes - self.shift, self.steps)

    def expectations(self, values: Floats, nodes: Complexes) -> Complexes:
        """[value, node, state]: 1 / (s - G) times each row of values, taken as a column."""
        return _at_nodes(self._backward, values, nodes - self.shift, self.steps)


def _at_nodes(product: Solve, rows: Floats, offsets: Complexes, most_steps: int) -> Complexes:
    """Arnoldi's method on each row."""
    count, size = rows.shape
    steps = min(most_steps, size) if offsets.any() else 1
    basis, projected = np.zeros((count, steps + 1, size)), np.zeros((count, steps + 1, steps + 1))
    latest = rows
    for step in range(steps + 1):
        latest, earlier = product(latest), basis[:, :step]
        before = np.linalg.norm(latest, axis=1)
        for _ in range(2):
            overlaps = earlier @ latest[..., None]
            latest = latest - (overlaps.mT @ earlier)[:, 0]
            projected[:, :step, step] += overlaps[..., 0]
        norms = np.linalg.norm(latest, axis=1)
        # Only rounding is left once a sequence spans all that it can reach.
        norms[norms <= 1e-14 * before] = 0
        latest = basis[:, step] = latest / np.where(norms, norms, np.inf)[:, None]
        projected[:, step, step] = norms
    small = np.eye(steps) + offsets[:, None, None] * projected[:, None, :steps, 1:]
    parts = np.linalg.solve(small, projected[:, None, :steps, :1] + 0j)[..., 0]
    return np.asarray(parts.real @ basis[:, :steps] + 1j * (parts.imag @ basis[:, :steps]))
