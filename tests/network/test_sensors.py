"""The rule for choosing a sensor, as docs/metadata.md states it."""

import numpy as np
import pytest

from ansmon.base.times import parse_time
from ansmon.network.geometry import Position
from ansmon.network.inventory import Epoch
from ansmon.network.sensors import SensorRule, epochs_of_data
from ansmon.network.settings import NetworkSettings
from tests.support.metadata import channel, epochs_of

DAY_S = parse_time("2021-01-01").timestamp()
NOON = "2021-01-01T12:00"


def choose(epochs, *, horizontals=True, needs_response=True, seafloor=False, rate_hz=1, **network):
    rule = SensorRule(
        NetworkSettings(**network), horizontals, needs_response, seafloor, lambda r: r >= rate_hz
    )
    return rule.sensors(epochs, DAY_S, DAY_S + 86400)


def codes(epochs, **options):
    return [sensor.code for sensor in choose(epochs, **options)[0]]


def names(sensor):
    return [epoch.channel for epoch in sensor.channels]


MANY = epochs_of(
    channel("HNZ", rate=100),
    channel("LNZ", rate=1),
    channel("HHZ", rate=100),
    channel("BHZ", location="10"),
    channel("BHZ", location="00"),
    channel("LHZ", rate=1),
    channel("VHZ", rate=0.1),
    channel("VMZ", rate=1),
    channel("BDH"),
)


def test_by_default_seismometers_come_first_then_the_slowest_then_the_location():
    assert codes(MANY) == [".LH", "00.BH", "10.BH", ".HH", ".LN", ".HN"]
    assert codes(MANY, rate_hz=50) == [".HH", ".HN"]


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        (["HH", "LH"], [".HH", ".LH"]),
        (["10.BH", "BH"], ["10.BH", "00.BH"]),
        (["--.?H"], [".LH", ".HH"]),
        ("hnz, bh?", [".HN", "00.BH", "10.BH"]),
    ],
)
def test_the_configured_order_wins(channels, expected):
    assert codes(MANY, channels=channels) == expected


@pytest.mark.parametrize(
    "directions",
    [
        {"Z": (0, -90), "N": (0, 0), "E": (90, 0)},
        {"Z": (0, 90), "N": (200, 0), "E": (290, 0)},
        {"Z": (0, -90), "1": (152, 0), "2": (62, 0)},
        {"Z": (90, 0), "N": (0, -90), "E": (0, 0)},
        {"U": (0, -35.26), "V": (120, -35.26), "W": (240, -35.26)},
    ],
    ids=["usual", "down and turned", "left-handed", "swapped cables", "triaxial"],
)
def test_channels_are_turned_to_up_north_and_east_by_their_metadata(directions):
    listed = [
        channel(f"BH{c}", azimuth=azimuth, dip=dip) for c, (azimuth, dip) in directions.items()
    ]
    (sensor,), problems = choose(epochs_of(*listed))
    up, north, east = 1.0, 2.0, -3.0
    azimuth, dip = np.radians([directions[name[-1]] for name in names(sensor)]).T
    recorded = np.cos(dip) * (north * np.cos(azimuth) + east * np.sin(azimuth)) - up * np.sin(dip)
    np.testing.assert_allclose(sensor.to_zne @ recorded, [up, north, east], atol=1e-5)
    assert sensor.upright == ("U" not in directions)
    assert not problems


@pytest.mark.parametrize(
    ("east", "cause"),
    [
        (channel("BHE", response=""), "BHE: the metadata give no response"),
        (channel("BHE", azimuth=0), "not at right angles"),
        (channel("BH2", azimuth="", dip=0), "BH2: the metadata give no azimuth"),
        (channel("BHE") + channel("BHE", gain=1), "overlapping epochs"),
    ],
    ids=["response", "parallel", "azimuth", "overlap"],
)
def test_the_vertical_carries_on_without_a_sound_horizontal(east, cause):
    (sensor,), (problem,) = choose(epochs_of(channel(), channel("BHN"), east))
    assert names(sensor) == [".BHZ"]
    assert cause in problem


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        (channel(response=""), "preprocess.remove_response = false"),
        (channel(rate=0.1), "0.1 Hz is too slow"),
        (channel(dip=0), "show no vertical"),
        (channel(dip=-180), "outside -90 to 90"),
        (channel("LKS"), "none of its channels (LKS) fits"),
        (channel(end="2020-06-01"), "no epoch at this time"),
    ],
    ids=["response", "rate", "level", "dip", "channel", "closed"],
)
def test_a_station_without_a_sensor_says_why(listed, cause):
    sensors, (problem,) = choose(epochs_of(listed))
    assert not sensors
    assert cause in problem


def test_a_response_is_needed_only_if_it_is_removed():
    assert codes(epochs_of(channel(response="")), needs_response=False) == [".BH"]


def test_horizontals_are_left_out_unless_asked_for():
    epochs = epochs_of(channel(), channel("BHN"), channel("BHE", response=""))
    (sensor,), problems = choose(epochs, horizontals=False)
    assert (names(sensor), problems) == ([".BHZ"], [])


@pytest.mark.parametrize("later", [channel(start=NOON, gain=3000), channel("HHZ", NOON, rate=100)])
def test_a_new_gain_or_sensor_takes_over_at_its_start(later):
    sensors, _ = choose(epochs_of(channel(end=NOON), later))
    assert [(s.start_s - DAY_S, s.end_s - DAY_S) for s in sensors] == [(0, 43200), (43200, 86400)]


@pytest.mark.parametrize(("latitude", "kept"), [(46.0005, [46, 46.0005]), (46.01, [46.01])])
def test_a_span_keeps_only_the_last_site_of_a_station_that_moved(latitude, kept):
    sensors, _ = choose(epochs_of(channel(end=NOON), channel(start=NOON, latitude=latitude)))
    assert [sensor.position.latitude_deg for sensor in sensors] == kept


def test_a_pressure_gauge_joins_only_for_the_seafloor():
    assert choose(MANY)[0][0].pressure is None
    assert choose(MANY, seafloor=True)[0][0].pressure.channel == ".BDH"


def test_with_coordinates_alone_the_names_give_the_directions():
    rates_hz = dict.fromkeys([".BHE", ".BHN", ".BHZ", "10.BH1", "10.BH2", "10.BHZ"], 40.0)
    epochs = epochs_of_data([Epoch("*", Position(1, 2))], rates_hz)
    (named, numbered), _ = choose(epochs, needs_response=False)
    np.testing.assert_allclose(named.to_zne, np.eye(3), atol=1e-7)
    assert names(named) == [".BHZ", ".BHN", ".BHE"]
    assert names(numbered) == ["10.BHZ"]
