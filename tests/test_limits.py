"""The edges of feasibility, against closed forms and against `solve` on either side."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from reference import assert_optimal, assert_proves_infeasible
from structured import plain

from isac_lib import (
    InfeasibleError,
    Scenario,
    least_dl_bits,
    least_ul_bits,
    limits,
    sensing_ceiling,
    solve,
    user_headroom_db,
)

SMALL = Scenario(tx_antennas=4, users=3, user_sinr_db=5).draw()


def refusal(problem):
    with pytest.raises(InfeasibleError) as caught:
        solve(problem)
    assert_proves_infeasible(problem, caught.value)
    return caught.value


def test_one_users_limit_is_its_antennas_over_alpha():
    problem = plain(
        channels=[[1], [0.01], [3j], [0]], target_channel=[1, 0, 0, 0], user_sinr=42, dl_bits=3
    )
    assert user_headroom_db(problem) == pytest.approx(10 * np.log10(21 / 42), abs=1e-6)
    assert least_dl_bits(problem) == pytest.approx(np.log2(1 + 42 / 3), abs=1e-6)
    message = str(refusal(problem))
    assert "3.02 dB" in message and "3.907 bits" in message and "User 0 fails even alone" in message


def test_twins_are_named_and_no_capacity_helps_them():
    channels = np.eye(5)[:, [0, 1, 2, 1]] * [1, 2, 1, 3j] + 0.01 * np.eye(5)[:, [4]] * [1, 2, 1, 3j]
    problem = plain(channels=channels, target_channel=np.ones(5), user_sinr=2)
    error = refusal(problem)
    assert error.colliding_users == (1, 3)
    assert user_headroom_db(problem) == pytest.approx(-10 * np.log10(2), abs=1e-6)
    assert least_dl_bits(problem) == np.inf and "no downlink capacity would do" in str(error)


@pytest.mark.parametrize(
    "changes", [{"channels": [[1, 2j]]}, {"channels": [[2]], "user_sinr": 7, "dl_bits": 3}]
)
def test_targets_exactly_on_the_edge_are_infeasible(changes):
    assert refusal(plain(target_channel=[1], **changes)).cause == "users"


def test_independent_users_on_an_ideal_link_have_no_limit():
    assert user_headroom_db(replace(SMALL, dl_bits=np.inf)) == np.inf


@pytest.mark.parametrize(
    "at",
    [
        lambda step: {"user_sinr": SMALL.user_sinr * 10 ** (user_headroom_db(SMALL) / 10) * step},
        lambda step: {"dl_bits": least_dl_bits(SMALL) / step},
        lambda step: {"sensing_sinr": sensing_ceiling(SMALL) * step},
        lambda step: {"ul_bits": least_ul_bits(SMALL) / step},
    ],
)
def test_each_limit_parts_solved_from_infeasible(at):
    inside = replace(SMALL, **at(1 - 1e-5))
    assert_optimal(inside, solve(inside))
    refusal(replace(SMALL, **at(1 + 1e-5)))


def test_the_ceiling_is_explained_with_numbers_even_if_the_users_fail_too():
    problem = replace(SMALL, sensing_sinr=224.001)
    assert sensing_ceiling(problem) == pytest.approx(32 * 7)
    assert "23.50 dB" in str(refusal(problem)) and "more than 3.001 bits" in str(refusal(problem))
    with pytest.raises(InfeasibleError, match=r"overshoot.*ceiling"):
        solve(replace(problem, user_sinr=1e3))


def test_zero_channels_are_named():
    assert "users [1]" in str(refusal(replace(SMALL, channels=SMALL.channels * [1, 0, 1])))
    dark = replace(SMALL, target_channel=np.zeros(8))
    assert refusal(dark).cause == "no echo" and "target_channel is zero" in str(refusal(dark))
    assert solve(replace(dark, sensing_sinr=0)).gap < 1e-6


def test_the_explanation_waits_until_it_is_read_and_survives_pickling(monkeypatch):
    problem = replace(SMALL, user_sinr=1e3)
    with monkeypatch.context() as patch:
        patch.setattr(limits, "_servable", lambda _: pytest.fail("computed too early"))
        error = pickle.loads(pickle.dumps(refusal(problem)))
    assert str(error) == str(refusal(problem))


def test_following_the_printed_advice_makes_the_problem_feasible():
    problem = Scenario(dl_capacity_mbps=15).draw()
    overshoot, bits = re.search(r"by (\S+) dB.*than (\S+) bits", str(refusal(problem))).groups()
    assert solve(replace(problem, user_sinr=10 ** (1 - float(overshoot) / 10))).gap <= 1e-6
    assert solve(replace(problem, dl_bits=float(bits))).gap <= 1e-6
