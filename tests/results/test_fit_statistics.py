"""A fit's errors, on a model whose logarithm is known: ln mu = 2 ln J - (0.65 sigma / kT)^2."""

import numpy as np
import pytest

from dkmc_hpc.results.fit_statistics import minimised, row_widths, uncertainty

KT = np.array([240, 270, 300, 330]) * 0.08617
TRUTH = np.log([100.0, 3.0])
EXACT = np.zeros((4, 4))


def model(logs):
    return 2 * logs[1:].sum() - (0.65 * np.exp(logs[0]) / KT) ** 2


def fitted(data, errors, start=(80, 5), sampling=EXACT, function=model):
    optimum = minimised(function, np.log(start), data, row_widths(errors, sampling))
    return optimum.logs, uncertainty(optimum, errors, sampling, "abc"[: len(start)])


@pytest.mark.parametrize(("states_errors", "shared"), [(True, 0), (False, 0), (True, 0.5)])
def test_errors_cover_the_truth_two_times_in_three(states_errors, shared):
    """`shared` is a sampling error of the model that all rows have in common."""
    random, inside = np.random.default_rng(0), []
    for _ in range(500):
        data = model(TRUTH) + 0.1 * random.standard_normal(4) + shared * random.standard_normal()
        logs, found = fitted(data, np.full(4, 0.1) if states_errors else None,
                             sampling=EXACT + shared**2)  # fmt: skip
        inside.append(np.abs(logs - TRUTH) < found.errors)
    assert np.mean(inside, axis=0) == pytest.approx([0.683, 0.683], abs=0.055)


def test_keys_that_only_scale_the_mobility_cannot_be_told_apart():
    logs, found = fitted(model(TRUTH), np.full(4, 0.05), start=(80, 5, 1))
    assert np.exp(logs[0]) == pytest.approx(100, abs=0.1)
    assert np.isinf(found.errors).tolist() == [False, True, True]
    assert [text[:34] for text in found.warnings] == ["the data cannot tell b and c apart"]


def test_a_key_without_effect_stays_and_is_named():
    logs, found = fitted(model(TRUTH), None, (80, 5, 7), function=lambda x: model(x[:2]))
    assert np.exp(logs[2]) == pytest.approx(7)
    assert [text[:21] for text in found.warnings] == ["the data hardly fix c"]


def test_errors_that_are_too_small_are_widened():
    data = model(TRUTH) + np.array([0.2, -0.2, -0.2, 0.2])
    (_, tight), (_, tighter) = (fitted(data, np.full(4, error)) for error in (0.02, 0.002))
    assert "more than their errors allow" in tight.warnings[0]
    assert tight.errors == pytest.approx(tighter.errors, rel=0.02)


def test_a_noisy_model_still_gets_its_slopes():
    random, errors = np.random.default_rng(0), np.full(4, 0.1)

    def noisy(logs):
        return model(logs) + 0.03 * random.standard_normal(4)

    optimum = minimised(noisy, np.log([90, 4]), model(TRUTH), errors, is_noisy=True)
    assert optimum.jacobian[:, 1] == pytest.approx(np.full(4, 2), rel=0.25)


def test_it_steps_back_from_values_that_cannot_run():
    def limited(logs):
        return model(logs) if np.exp(logs[0]) < 101 else np.full(4, np.nan)

    logs, _ = fitted(model(TRUTH), None, start=(60, 3), function=limited)
    assert logs == pytest.approx(TRUTH, abs=0.01)
