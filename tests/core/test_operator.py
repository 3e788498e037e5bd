"""An operator's years in a few random steps. `benchmarks.operating` plays many more."""

from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.support.operating import SEEN, Operator


def test_nothing_is_lost_or_counted_twice_whatever_the_operator_does():
    quick = settings(max_examples=6, stateful_step_count=15, phases=[Phase.generate])
    run_state_machine_as_test(Operator, settings=quick)
    assert SEEN["equal"]
    assert SEEN["explained"]
