from datetime import UTC, date, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ansmon.base import times
from ansmon.base.errors import UsageError


@pytest.mark.parametrize(
    "value",
    [
        *["2025-03-21", " 2025.080 ", "2025080", "2025-080", "20250321", "2025/3/21", "2025.03.21"],
        *["2025-03-21t00:00:00z", "2025-03-21 00:00 UTC", "2025-03-21T02:00+02:00"],
        *["2025-03-20T24:00:00Z", "2025-03-20T23:59:60", 2025.08, 2025080, date(2025, 3, 21)],
        datetime(2025, 3, 20, 19, tzinfo=timezone(timedelta(hours=-5))),
    ],
)
def test_every_spelling_of_a_time(value):
    assert times.parse_time(value).isoformat() == "2025-03-21T00:00:00+00:00"


@pytest.mark.parametrize(
    "value",
    ["", "2025.366", "2025.000", "01/02/2025", "2025-02-30", "2025-03-20T24:00:01", 2025, True],
)
def test_what_is_not_a_time_is_refused(value):
    with pytest.raises(UsageError, match="is not a time: write"):
        times.parse_time(value)


def test_a_leap_year_has_a_day_366():
    assert times.parse_time("2024.366") == datetime(2024, 12, 31, tzinfo=UTC)


@given(st.integers(-(10**9), 10**10))
def test_formatted_times_read_back(time_s):
    day, hour = time_s // times.DAY_S, time_s // times.HOUR_S
    assert times.parse_time(times.format_time(time_s)).timestamp() == time_s
    assert times.parse_time(times.format_hour(hour)).timestamp() == hour * times.HOUR_S
    assert times.date_day(date.fromisoformat(times.format_day(day))) == day


def test_durations_take_a_readable_unit():
    durations = map(times.format_duration, (90, 600, 36000, 864000))
    assert list(durations) == ["90 s", "10 min", "10 h", "10 d"]
