"""What must hold on every structured problem. Hypothesis is seeded, so a run repeats."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from reference import assert_optimal, assert_proves_infeasible, constants
from scipy.optimize import brentq
from structured import CHANNELS, TARGETS, draw_problem

from isac_lib import InfeasibleError, solve

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)


def problems(users=None, edge=False):
    return st.builds(
        draw_problem,
        seed=st.integers(0, 2**32),
        antennas=st.integers(1, 9),
        users=st.just(users) if users else st.integers(1, 6),
        channel_kind=st.sampled_from(CHANNELS),
        target_kind=st.sampled_from(TARGETS),
        edge=st.just(edge),
    )


def power(problem):
    try:
        return solve(problem).power
    except InfeasibleError:
        return np.inf


@settings(seeded, max_examples=300)
@given(problems(edge=None))
def test_every_answer_has_a_proof_that_dense_matrices_confirm(problem):
    try:
        assert_optimal(problem, solve(problem))
    except InfeasibleError as error:
        assert_proves_infeasible(problem, error)


@seeded
@given(problems(), st.integers(-60, 60), st.integers(-60, 60), st.integers(0, 2**32))
def test_power_is_unchanged_by_units_phases_and_order(problem, user_exponent, echo_exponent, seed):
    rng = np.random.default_rng(seed)
    order, rows = rng.permutation(problem.users), rng.permutation(problem.antennas)
    turns = np.exp(2j * np.pi * rng.random(problem.antennas))
    user_gains = 10.0**user_exponent * np.exp(rng.normal(size=(problem.users, 2)) @ [1, 3j])
    same = replace(
        problem,
        channels=(turns[:, None] * problem.channels * user_gains)[rows][:, order],
        user_sinr=problem.user_sinr[order],
        user_noise=(problem.user_noise * abs(user_gains) ** 2)[order],
        target_channel=(1j * turns * problem.target_channel)[rows] * 10.0**echo_exponent,
        sensing_noise=problem.sensing_noise * 100.0**echo_exponent,
    )
    assert power(same) == pytest.approx(power(problem), rel=2e-6, abs=0)


@seeded
@given(problems(), st.floats(1.01, 3))
def test_power_rises_with_targets_and_falls_with_capacity(problem, factor):
    base, slack = power(problem), 1 + 2e-6
    one_user = problem.user_sinr * np.where(np.arange(problem.users) == 0, factor, 1)
    assert slack * power(replace(problem, user_sinr=one_user)) >= base
    assert slack * power(replace(problem, sensing_sinr=factor * problem.sensing_sinr)) >= base
    assert power(replace(problem, dl_bits=factor * problem.dl_bits)) <= slack * base
    assert power(replace(problem, ul_bits=factor * problem.ul_bits)) <= slack * base


@seeded
@given(problems(users=1))
def test_one_user_on_an_ideal_downlink_meets_the_closed_form(drawn):
    problem = replace(drawn, dl_bits=np.inf)
    h, b = problem.channels[:, 0], problem.target_channel
    # The least norm with given lengths along two unit vectors at a cosine of c.
    user = np.sqrt(problem.user_sinr[0] * problem.user_noise[0]) / np.linalg.norm(h)
    echo = np.sqrt(constants(problem)[2]) / np.linalg.norm(b)
    c = abs(np.vdot(h, b)) / np.linalg.norm(h) / np.linalg.norm(b)
    low, high = sorted([user, echo])
    expected = high**2 + (0 if low <= c * high else (low - c * high) ** 2 / (1 - c**2))
    assert power(problem) == pytest.approx(expected, rel=1e-6, abs=0)


@seeded
@given(problems(users=1))
def test_one_user_without_sensing_meets_the_scalar_equation(drawn):
    problem = replace(drawn, sensing_sinr=0)
    alpha, gains, sinr = (
        constants(problem)[0],
        abs(problem.channels[:, 0]) ** 2,
        problem.user_sinr[0],
    )
    assume(alpha * sinr < 0.99 * np.count_nonzero(gains))
    log_mu = brentq(lambda x: np.sum(gains / (np.exp(-x) + alpha * gains)) - sinr, -100, 200)
    expected = (1 + alpha) * np.exp(log_mu) * problem.user_noise[0]
    assert power(problem) == pytest.approx(expected, rel=1e-6, abs=0)
