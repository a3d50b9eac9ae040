"""The moment equations against the matrix exponential, the walk and the steady state."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import simpson
from scipy.linalg import expm
from support import assert_agree, mobility, plan_of, simulate, solver_of, warned

import dkmc_hpc
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.solvers.moment_equations import contours_for

TRICLINIC = np.array([[6, 0, 0], [2, 5, 0], [1, -1.5, 5]])


def one_period(shape, disorder=100, seed=0):
    energies = np.random.default_rng(seed).normal(0, disorder, shape)
    keys = {"site_energies": energies, "electronic_coupling": 30}
    return keys | {"boundary": "periodic", "start": "anywhere"}


def film():
    random = np.random.default_rng(0)
    fractions = (np.indices((5, 5, 5)).reshape(3, -1).T + random.uniform(0, 0.3, (125, 3))) / 5
    sites = dkmc_hpc.Morphology(fractions @ TRICLINIC, random.normal(0, 90, 125), TRICLINIC)
    return {"morphology": sites, "electronic_coupling": 15, "coupling_cutoff": 1.6e-9}


@given(st.floats(-6, 8), st.integers(1, 12))
def test_the_contours_invert_a_decay_and_a_drift_over_many_decades(log_rate, decades):
    rate, times = 10**log_rate, np.geomspace(10.0**-decades, 1, 40)
    contours = contours_for(times)
    found = np.concatenate(
        [c.inverted(np.column_stack((1 / (c.nodes + rate), 2 / c.nodes**3))) for c in contours]
    )
    np.testing.assert_allclose(found[:, 0], np.exp(-rate * times), atol=1e-6)
    np.testing.assert_allclose(found[:, 1], times**2, rtol=1e-8)


@given(
    st.sampled_from([(9,), (40,), (5, 6), (3, 4, 3)]),
    st.floats(30, 150),
    st.sampled_from(["dkmc", "kmc"]),
    st.sampled_from([0, 2e6]),
    st.sampled_from(["even", "logarithmic"]),
    st.integers(0, 99),
)
@pytest.mark.slow
def test_the_curves_are_those_of_the_matrix_exponential(
    shape, disorder, method, field, times, seed
):
    keys = one_period(shape, disorder, seed) | {"method": method, "field": field}
    keys |= {"method": "sptre"} if method == "dkmc" else {}
    keys |= {"end_time": 1e-11, "sampling_times": times, "number_of_sampling_times": 20}
    result, sample = simulate(keys), solver_of(keys).sample
    network = sample.network(Landscape(1, 0))
    rates, count = network.dense_rates(), network.size
    offsets = network.states.centres - network.states.centres[:, None]
    steps = (offsets - np.rint(offsets / shape) * shape)[..., 0]
    generator, zero = rates - np.diag(rates.sum(axis=1)), np.zeros((count, count))
    # The zeroth, first and second moments along the first axis.
    system = np.block([
        [generator, rates * steps, rates * steps**2],
        [zero, generator, 2 * rates * steps],
        [zero, zero, generator],
    ])  # fmt: skip
    apart = sample.region.positions[:, None] - network.states.centres
    nearest = np.linalg.norm(apart - np.rint(apart / shape) * shape, axis=2).argmin(axis=1)
    start = np.append(np.bincount(nearest, minlength=count) / count, np.zeros(2 * count))
    for place in (3, 11, 20):
        populations, first, second = np.split(
            start @ expm(system * result.times_s[place] * 1e15), 3
        )
        energy = populations @ network.states.energies
        assert result.energy_meV[place] == pytest.approx(energy, abs=0.02)
        if field:
            assert result.drift_nm[place] == pytest.approx(
                first.sum(), abs=1e-4 * second.sum() ** 0.5
            )
        if len(shape) == 1:
            assert result.msd_nm2[place] == pytest.approx(second.sum(), rel=2e-4)
    variance = second.sum() - first.sum() ** 2 * bool(field)
    assert result.axis_variance_nm2[0] == pytest.approx(variance, rel=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        one_period((40,)),
        one_period((9, 8)) | {"start": "centre"},
        one_period((6, 5, 7)),
        one_period((8, 8)) | {"method": "kmc", "field": [2e7, 1e7]},
        film(),
    ],
    ids=["ring", "plane", "cube", "field", "triclinic"],
)
def test_on_one_period_the_moments_equal_the_walk(keys):
    keys = keys | {"end_time": 2e-11}
    solved = simulate(keys)
    walked = simulate(keys, landscape_iterations=20, trajectory_iterations=4000)
    assert solved.cutoffs["route"] == "moments"
    assert walked.cutoffs["route"] == (None if "field" in keys else "period_walk")
    for name, error in (
        ("mobility_cm2_Vs", "mobility_error_cm2_Vs"),
        ("msd_nm2", "msd_error_nm2"),
        ("energy_meV", "energy_error_meV"),
        ("ipr", "ipr_error"),
        ("hops", "hops_error"),
        ("mobility_tensor_cm2_Vs", "mobility_tensor_error_cm2_Vs"),
    ):
        exact, found, noise = solved.averages[name], walked.averages[name], walked.averages[error]
        assert np.all(np.abs(found - exact) <= 4.5 * noise + 1e-5 * np.abs(exact)), name
    assert_agree(mobility(walked), mobility(solved))


def test_trajectories_saved_on_a_whole_period_are_unwrapped():
    keys = one_period((5, 5), 40) | {"trajectory_iterations": 50, "saved_trajectories": 50}
    result = simulate(keys, landscape_iterations=1, end_time=1e-11)
    paths = result.trajectories
    ways = [paths["position_nm"][paths["trajectory"] == number] for number in range(50)]
    assert max(np.abs(np.diff(way, axis=0)).max() for way in ways) <= 2.5
    msd = np.mean([((way[-1] - way[0]) ** 2).sum() for way in ways])
    assert 25 < msd == pytest.approx(result.msd_nm2[-1], rel=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        one_period((60,), 60),
        one_period((10, 9)),
        one_period((6, 6, 6), 150),
        one_period((12, 12)) | {"method": "kmc"},
        film(),
    ],
    ids=["ring", "plane", "cube", "kmc", "triclinic"],
)
def test_their_long_time_limit_is_the_steady_state(keys):
    late, steady = simulate(keys, end_time=1e-3), simulate(keys, end_time="steady")
    tensor = steady.mobility_tensor_cm2_Vs
    np.testing.assert_allclose(
        late.mobility_tensor_cm2_Vs, tensor, rtol=0, atol=1e-4 * tensor.max()
    )
    assert late.energy_meV[-1] == pytest.approx(steady.energy_meV, abs=0.01)
    assert late.ipr[-1] == pytest.approx(steady.ipr, rel=1e-4)


@pytest.mark.parametrize("route", [{}, {"landscape_iterations": 20, "trajectory_iterations": 3000}])
def test_logarithmic_times_give_the_mobility_of_a_run_that_ends_at_each(route):
    keys = one_period((12, 12)) | {"end_time": 1e-10}
    curve = simulate(keys | route, sampling_times="logarithmic", number_of_sampling_times=51)
    np.testing.assert_allclose(curve.times_s[[0, 1, 11, -1]], [0, 1e-15, 1e-14, 1e-10])
    for place in (31, 41, 51):
        ended = simulate(keys, end_time=curve.times_s[place])
        found = curve.running_mobility_cm2_Vs[place], curve.running_mobility_error_cm2_Vs[place]
        assert_agree(found, mobility(ended), bias=2e-3)
    assert curve.mobility_cm2_Vs == curve.running_mobility_cm2_Vs[-1]


def test_between_walls_logarithmic_times_follow_the_master_equation():
    keys = one_period((9, 8)) | {"boundary": "open", "method": "sptre", "field": 1e7}
    even, uneven = simulate(keys), simulate(keys, sampling_times="logarithmic")
    for name in ("msd_nm2", "drift_nm", "energy_meV"):
        assert uneven.averages[name][-1] == pytest.approx(even.averages[name][-1], rel=1e-4)
    assert uneven.wall_fraction == pytest.approx(even.wall_fraction)


@pytest.mark.parametrize("end_time", [1e-11, "steady"])
def test_the_diffusion_length_is_the_average_over_the_lifetime(end_time):
    keys, lifetime = one_period((10, 10)) | {"process": "exciton_transport"}, 2e-11
    curve = simulate(
        keys, end_time=1e-9, sampling_times="logarithmic", number_of_sampling_times=400
    )
    decayed = simpson(curve.msd_nm2 * np.exp(-curve.times_s / lifetime), x=curve.times_s) / lifetime
    result = simulate(keys, exciton_lifetime=lifetime, end_time=end_time)
    assert result.mean_diffusion_length_nm == pytest.approx(np.sqrt(decayed / 4), rel=1e-4)
    if end_time == "steady":
        assert result.mean_diffusion_length_nm > 1.5 * result.diffusion_length_nm
    assert not warned(result, "lifetime")


def test_in_a_crystal_both_diffusion_lengths_are_the_root_of_d_tau():
    keys = {"process": "exciton_transport", "dimension": 2, "disorder": 0, "method": "kmc"}
    keys |= {"hopping_rate": "miller_abrahams", "attempt_frequency": 1e12, "electronic_coupling": 5}
    result = simulate(keys, exciton_lifetime=1e-10, period=6)
    assert result.mean_diffusion_length_nm == pytest.approx(10) == result.diffusion_length_nm


def test_a_ring_in_a_field_has_its_exact_drift_and_spread_after_a_million_hops():
    keys = {"site_energies": np.zeros(7), "boundary": "periodic", "electronic_coupling": 5}
    keys |= {"method": "kmc", "hopping_rate": "miller_abrahams", "attempt_frequency": 1e12}
    result, back = simulate(keys, field=2e7, end_time=1e-6), np.exp(-20 / 25.852)
    assert result.drift_velocity_cm_s[0] == pytest.approx(1e5 * (1 - back), rel=1e-4)
    assert result.diffusion_cm2_s == pytest.approx(1e-2 * (1 + back) / 2, rel=1e-3)


def test_carriers_that_circle_a_ring_are_left_to_the_walk_or_get_a_warning():
    keys = one_period((300,), 30) | {"field": 3e6, "electronic_coupling": 2}
    assert plan_of(keys).route is None
    assert warned(simulate(keys, method="sptre"), "ripple")
    assert not warned(simulate(keys, method="sptre", field=3e5), "ripple")


def test_rounding_invents_no_hops_across_a_long_ring():
    keys = {"dimension": 1, "disorder": 150, "electronic_coupling": 45, "end_time": 1e-2}
    keys |= {"landscape_iterations": 2}
    chosen = simulate(keys, period=600)
    exact = simulate(keys, method="sptre", boundary="periodic", N=600)
    assert chosen.mobility_cm2_Vs == pytest.approx(exact.mobility_cm2_Vs, rel=1e-4)


def test_in_the_cold_the_moments_still_equal_the_walk():
    keys = one_period((9, 9), 150) | {"T": 77, "end_time": 1e-8}
    solved = simulate(keys)
    walked = simulate(keys, landscape_iterations=20, trajectory_iterations=4000)
    assert solved.cutoffs["route"] == "moments"
    noise = walked.msd_error_nm2[1:]
    assert np.all(np.abs(walked.msd_nm2 - solved.msd_nm2)[1:] < 4.5 * noise)
