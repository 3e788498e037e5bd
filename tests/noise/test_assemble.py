import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ansmon.noise.outcomes import Outcome
from tests.support.signals import as_records, assemble_hour, noise

RATE_HZ = 10
SAMPLES = noise(3600 * RATE_HZ)


def part(first, stop, samples=SAMPLES, **options):
    return as_records(samples[first:stop], RATE_HZ, first / RATE_HZ, **options)


def assert_holds(run, samples):
    """A run has its level taken off."""
    np.testing.assert_array_equal(run.samples - run.samples[0], samples - samples[0])


def spans(damage):
    return [(round(start_s, 3), round(end_s, 3), cause) for start_s, end_s, cause in damage]


REPEATS = st.tuples(
    st.integers(0, len(SAMPLES) - 1),
    st.integers(1, 5000),
    st.integers(20, 900),
    st.sampled_from(["i4", "f4", "f8"]),
    st.integers(0, 2),
)


@given(st.lists(REPEATS, max_size=5), st.randoms(use_true_random=True))
def test_order_repeats_overlaps_and_encodings_change_nothing(repeats, random):
    records = part(0, None)
    for first, count, length, kind, version in repeats:
        again = part(first, first + count, SAMPLES.astype(kind), length=length)
        records += [record._replace(version=version) for record in again]
    random.shuffle(records)
    (run,), damage = assemble_hour(records)
    assert not damage
    assert_holds(run, SAMPLES)
    assert run.time_s(12345) == pytest.approx(1234.5, abs=1e-6)


def test_only_the_hours_own_samples_are_used():
    samples = noise(40_000)
    (run,), damage = assemble_hour(as_records(samples, RATE_HZ, -100))
    assert not damage
    assert_holds(run, samples[1000:37_000])


@pytest.mark.parametrize("start_s", [-4e8, -3600, 3600, 4e8])
def test_records_of_another_time_leave_the_hour_alone(start_s):
    stray = as_records(SAMPLES[::-1], RATE_HZ, start_s)
    assert assemble_hour(stray) == ([], [(0, 3600, Outcome.GAP)])
    (run,), damage = assemble_hour(stray + part(0, None))
    assert not damage
    assert_holds(run, SAMPLES)


def test_records_that_disagree_spoil_just_their_overlap():
    _, damage = assemble_hour(part(0, None) + part(10_100, 10_300, -SAMPLES))
    assert spans(damage) == [(1010, 1030, Outcome.OVERLAP)]


def test_a_higher_version_replaces_what_it_covers():
    mended = [record._replace(version=2) for record in part(10_100, 15_300, -SAMPLES)]
    (run,), damage = assemble_hour(part(0, None) + mended)
    assert not damage
    assert_holds(run, np.r_[SAMPLES[:10_100], -SAMPLES[10_100:15_300], SAMPLES[15_300:]])


def test_a_short_gap_is_marked_for_bridging_and_shifts_nothing():
    (run,), damage = assemble_hour(part(0, 5000) + part(5010, None))
    assert not damage
    assert run.maybe_not_finite
    assert_holds(run, np.r_[SAMPLES[:5000], [np.nan] * 10, SAMPLES[5010:]])


def test_a_longer_gap_splits_the_hour():
    runs, damage = assemble_hour(part(0, 5000) + part(5011, None))
    assert spans(damage) == [(500, 501.1, Outcome.GAP)]
    assert [run.time_s(0) for run in runs] == pytest.approx([0, 501.1])


@pytest.mark.parametrize(("missing", "gaps"), [(2, []), (50, [(0, 5), (3595, 3600)])])
def test_a_sample_or_two_short_at_the_edges_is_no_gap(missing, gaps):
    _, damage = assemble_hour(part(missing, -missing), max_gap_s=0)
    assert spans(damage) == [(*gap, Outcome.GAP) for gap in gaps]


def test_a_change_of_rate_begins_a_new_run():
    runs, damage = assemble_hour(part(0, 18_000) + as_records(SAMPLES, 20, 1800))
    assert not damage
    assert [(run.rate_hz, run.time_s(0)) for run in runs] == [(10, 0), (20, 1800)]


def test_two_rates_at_once_are_an_overlap():
    _, damage = assemble_hour(part(0, None) + as_records(SAMPLES[:400], 20, 1010))
    assert (1010, 1030, Outcome.OVERLAP) in spans(damage)


@pytest.mark.parametrize("jump_s", [0.03, -0.03, 0.27, -0.27])
def test_a_jump_of_the_clock_moves_only_the_later_samples(jump_s):
    ramp = np.arange(len(SAMPLES), dtype=np.int32)
    later = as_records(ramp[20_000:], RATE_HZ, 2000 + jump_s)
    (run,), _ = assemble_hour(part(0, 20_000, ramp) + later)
    for sample, time_s in ((19_990, 1999), (20_010, 2001 + jump_s)):
        (index,) = np.flatnonzero(run.samples - run.samples[0] == sample)
        assert run.time_s(index) == pytest.approx(time_s, abs=1e-6)


@pytest.mark.parametrize("kind", ["i4", "f8"])
def test_a_small_signal_on_a_large_offset_survives_float32(kind):
    (run,), _ = assemble_hour(part(0, None, (SAMPLES // 300 + 2_000_000_000).astype(kind)))
    assert_holds(run, SAMPLES // 300)
