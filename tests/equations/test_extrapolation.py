"""The guess of an increment's solution, on solutions that are polynomials of the load."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpm_hpc.equations.extrapolation import Change, Extrapolation
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.solvers.vectors import Space

SLOPE, CURVATURE = np.random.default_rng(0).normal(size=(2, 3, 40))
ALONG, ACROSS = np.eye(2)
LENGTHS = st.floats(0.6, 1.6)


def guess(solution, lengths, direction=ALONG, last_direction=None):
    """The guessed changes of the nodes and of the mean strain in the last increment, after solving the others."""
    extrapolation, done = Extrapolation(Space(Communicator()), SLOPE), 0.0
    for length in lengths[:-1]:
        change = Change(length * direction, length, np.array([2 * length]))
        extrapolation.record(change, solution(done + length), solution(done))
        done += length
    nodes, last = np.zeros_like(SLOPE), direction if last_direction is None else last_direction
    strain = extrapolation.apply(Change(lengths[-1] * last, lengths[-1], np.zeros(1)), nodes)
    return nodes, strain


@given(st.lists(LENGTHS, min_size=2, max_size=5), st.sampled_from([ALONG, 0 * ALONG]))
def test_a_solution_that_is_linear_in_the_load_or_in_the_time_of_a_hold_is_guessed_exactly(lengths, direction):
    nodes, strain = guess(lambda x: SLOPE * x, lengths, direction)
    assert nodes == pytest.approx(SLOPE * lengths[-1], abs=1e-5)  # past changes are kept in single precision
    assert strain == pytest.approx([2 * lengths[-1]])


@given(LENGTHS, LENGTHS, LENGTHS)
def test_of_a_parabola_three_fifths_of_what_the_straight_line_misses_is_guessed(a, b, c):
    def parabola(x):
        return SLOPE * x + CURVATURE * x * x

    truth, straight = parabola(a + b + c) - parabola(a + b), (parabola(a + b) - parabola(a)) * c / b
    assert guess(parabola, [a, b, c])[0] == pytest.approx(straight + 0.6 * (truth - straight), abs=1e-4)


def test_far_beyond_the_last_increment_only_the_straight_line_is_followed():
    nodes, _ = guess(lambda x: CURVATURE * x * x, [1, 1, 10])
    assert nodes == pytest.approx(10 * 3 * CURVATURE, rel=1e-6)


@pytest.mark.parametrize("turn", [-ALONG, ACROSS, ALONG + ACROSS, 0 * ALONG])
def test_nothing_is_guessed_once_the_load_turns_or_stops(turn):
    assert not guess(lambda x: SLOPE * x, [1, 1, 1], last_direction=turn)[0].any()


def test_nothing_is_guessed_for_the_first_increment():
    assert not guess(lambda x: SLOPE * x, [1])[0].any()
