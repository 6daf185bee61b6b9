"""Which qubit gets which helpers."""

from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from qiskit_robust_qec.transpiler.planning._sharing import HelperAuction


def offer(helpers, gain, start=0, end=10, loss=0.0):
    """What the auction sees of a plan."""
    return SimpleNamespace(
        helpers=set(helpers),
        error_removed=gain,
        worth=lambda price: gain - price * loss,
        rounds=[SimpleNamespace(start=start)],
        readouts=[SimpleNamespace(end=end)],
    )


def gains(offers, price=0.0, most_helpers=9):
    return [plan.error_removed for plan in HelperAuction(offers, price, most_helpers).winners()]


def test_a_contested_helper_goes_to_the_larger_gain():
    assert gains([[offer([5], 1)], [offer([5], 3)]]) == [0, 3]


def test_the_loser_takes_its_second_choice():
    assert gains([[offer([5], 2), offer([6], 1)], [offer([5], 3)]]) == [1, 3]


def test_one_helper_serves_two_qubits_in_turn():
    offers = [[offer([5], 1, 0, 10)], [offer([5], 3, 10, 20)], [offer([5], 2, 19, 30)]]
    assert gains(offers, most_helpers=1) == [1, 3, 0]


def test_scarce_helpers_go_where_each_gains_most():
    offers = [[offer([1], 4), offer([1, 2, 3], 7)], [offer([4], 3)], [offer([5], 2)]]
    assert gains(offers, most_helpers=3) == [4, 3, 2]
    assert gains(offers, most_helpers=5) == [7, 3, 2]


def test_discarded_shots_count_at_their_price():
    offers = [[offer([1], 4, loss=10), offer([2], 3, loss=1)]]
    assert [gains(offers, price) for price in (0.01, 0.3, 5)] == [[4], [3], [0]]


OFFERS = st.builds(
    lambda helpers, gain, start, length: offer(helpers, gain, start, start + length),
    st.sets(st.integers(0, 5), min_size=1, max_size=3),
    *[st.integers(1, 20)] * 3,
)


@given(st.lists(st.lists(OFFERS, max_size=4), max_size=5), st.integers(1, 6))
def test_no_helper_is_booked_twice_and_the_limit_holds(offers, most_helpers):
    won = [plan for plan in HelperAuction(offers, 0, most_helpers).winners() if plan.error_removed]
    assert len({helper for plan in won for helper in plan.helpers}) <= most_helpers
    for k, first in enumerate(won):
        for second in (plan for plan in won[:k] if plan.helpers & first.helpers):
            early, late = sorted([first, second], key=lambda plan: plan.rounds[0].start)
            assert early.readouts[0].end <= late.rounds[0].start
