import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ansmon.base.times import parse_time
from ansmon.network.epochs import resolve_epochs
from ansmon.network.geometry import Position
from ansmon.network.inventory import Epoch
from tests.support.metadata import channel, epochs_of

START_S, NEW_YEAR_S, JUNE_S = (
    parse_time(day).timestamp() for day in ("2020-01-01", "2021-01-01", "2021-06-01")
)


@pytest.mark.parametrize(
    "end",
    [
        "2021-01-01T00:00:00Z",
        "2020-12-31T23:59:59",
        "2020-12-31T23:59:59.999999999Z",
        "2020-12-31T24:00:00",
        "2021-01-01T00:00:01",
        "2021-01-01T01:00:00+01:00",
    ],
)
def test_where_epochs_touch_the_instant_belongs_to_the_new_one(end):
    epochs = epochs_of(channel(start="2021-01-01", gain=3000), channel(end=end))
    assert [(e.start_s, e.end_s, e.response.scale, e.problem) for e in epochs] == [
        (START_S, NEW_YEAR_S, 1500, ""),
        (NEW_YEAR_S, math.inf, 3000, ""),
    ]


def test_a_real_hole_stays():
    first, second = epochs_of(channel(end="2021-01-01"), channel(start="2021-06-01"))
    assert (first.end_s, second.start_s) == (NEW_YEAR_S, JUNE_S)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"gain": 3000}, "response"),
        ({"azimuth": 12}, "azimuth"),
        ({"latitude": 46.01}, "position"),
        ({"rate": 50}, "sample rate"),
        ({"dip": 10}, "dip"),
    ],
)
def test_a_contradiction_spoils_only_the_overlap(change, named):
    before, during, after = epochs_of(
        channel("BHN", end="2021-06-01"), channel("BHN", "2021-01-01", **change)
    )
    assert (during.start_s, during.end_s) == (NEW_YEAR_S, JUNE_S)
    assert f"from 2021-01-01T00:00:00Z that differ in {named}:" in during.problem
    assert not before.problem
    assert not after.problem


@pytest.mark.parametrize("change", [{}, {"gain": 1500.1}, {"azimuth": 360}, {"response": ""}])
def test_overlapping_epochs_that_agree_are_one(change):
    (epoch,) = epochs_of(channel("BHN"), channel("BHN", "2021-01-01", **change))
    assert (epoch.start_s, epoch.end_s, epoch.problem) == (START_S, math.inf, "")
    assert epoch.response.scale == 1500


EPOCHS = st.builds(
    lambda start, length, azimuth: Epoch(
        ".BHN", Position(1, 2), 10.0 * start, 10.0 * (start + length), 40, azimuth, 0
    ),
    st.integers(0, 8),
    st.integers(0, 5),
    st.sampled_from([0, 45]),
)


@given(st.lists(EPOCHS, max_size=6), st.randoms())
def test_any_listing_resolves_to_one_history_whatever_its_order(listed, random):
    resolved = resolve_epochs(listed)
    assert resolved == resolve_epochs(random.sample(listed, len(listed)))
    assert all(a.end_s <= b.start_s for a, b in pairwise(resolved))
    for time_s in range(5, 140, 10):
        said = {e.azimuth_deg for e in listed if e.start_s < time_s < e.end_s}
        found = [e for e in resolved if e.start_s < time_s < e.end_s]
        expected = ["contradiction"] if len(said) > 1 else list(said)
        assert ["contradiction" if e.problem else e.azimuth_deg for e in found] == expected
