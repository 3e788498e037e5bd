"""Paths, the choice of pairs, and the [network] settings."""

import numpy as np
import pytest
from pydantic import ValidationError

from ansmon.network.geometry import Paths, Position, separation_km
from ansmon.network.pairs import all_pairs
from ansmon.network.settings import NetworkSettings

POSITIONS = {"YY.C": Position(0, 3), "XX.B": Position(0, 1), "XX.A": Position(0, 0)}
EQUATOR_KM_PER_DEG = 2 * np.pi * 6378.137 / 360


def degrees(whole, minutes, seconds):
    return whole + minutes / 60 + seconds / 3600


def test_the_path_from_flinders_peak_to_buninyong_has_its_surveyed_values():
    ends = {
        "A": Position(-degrees(37, 57, 3.7203), degrees(144, 25, 29.5244)),
        "B": Position(-degrees(37, 39, 10.1561), degrees(143, 55, 35.3839)),
    }
    paths = Paths.between([("A", "B")], ends)
    assert paths.distance_km[0] == pytest.approx(54.972271, abs=1e-5)
    assert paths.azimuth_deg[0] == pytest.approx(degrees(306, 52, 5.37), abs=1e-5)
    assert paths.back_azimuth_deg[0] == pytest.approx(degrees(127, 10, 25.07), abs=1e-5)


def test_a_path_crosses_the_date_line():
    across_km = separation_km(Position(0, 179.5), Position(0, -179.5))
    assert across_km == pytest.approx(EQUATOR_KM_PER_DEG)


def test_a_station_with_itself_has_north_for_its_radial():
    paths = Paths.between([("XX.A", "XX.A"), ("XX.A", "XX.B")], POSITIONS)
    assert paths.azimuth_deg.tolist() == [0, 90]
    assert paths.back_azimuth_deg.tolist() == [180, 270]
    assert paths[paths.single_station].pairs == [("XX.A", "XX.A")]
    assert (
        Paths.join([paths[1:], Paths.between([], POSITIONS), paths[:1]]).pairs == paths.pairs[::-1]
    )


@pytest.mark.parametrize(
    ("settings", "single_station", "expected"),
    [
        ({}, False, "AB AC BC"),
        ({"select": "xx.*"}, True, "AA AB BB"),
        ({"max_distance_km": 2.001 * EQUATOR_KM_PER_DEG}, False, "AB BC"),
        ({"max_distance_km": 1}, False, ""),
        ({"pairs": ["YY.C_XX.*"]}, False, "AC BC"),
        ({"pairs": ["XX.B_*"]}, True, "AA AB BB BC CC"),
        ({"select": ["ZZ.*"], "max_distance_km": 1}, True, ""),
    ],
)
def test_pairs_are_ordered_and_limited(settings, single_station, expected):
    pairs = all_pairs(POSITIONS, NetworkSettings(**settings), single_station)
    assert [a[-1] + b[-1] for a, b in pairs] == expected.split()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"select": ["S01"]}, "NET.STA"),
        ({"select": ["XX.../x"]}, "NET.STA"),
        ({"select": []}, "at least 1"),
        ({"channels": ["BHZ,"]}, "00.BH"),
        ({"pairs": ["XX.A"]}, "XX.S01_XX"),
        ({"start": "2025.086", "end": "2025-03-27"}, "end must be after start"),
        ({"start": "yesterday"}, "is not a time"),
        ({"max_distance_km": 0}, "greater than 0"),
    ],
)
def test_wrong_settings_show_the_right_form(settings, message):
    with pytest.raises(ValidationError, match=message):
        NetworkSettings(**settings)
