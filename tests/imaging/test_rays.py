"""Grids and ray sums against spherical geometry."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod

from ansmon.base.errors import UsageError
from ansmon.imaging.grid import Grid, regular_axis
from ansmon.imaging.rays import Network, Rays, choose_grid
from tests.support.surveys import Survey


def network_of(*paths):
    columns = zip(("lat_a", "lon_a", "lat_b", "lon_b"), np.array(paths, float).T, strict=True)
    return Network.of(dict(columns))[0]


@given(st.floats(-75, 75), st.floats(-180, 180), st.floats(0, 360), st.floats(100, 1200))
def test_a_ray_follows_the_great_circle(lat, lon, azimuth_deg, length_km):
    sphere = Geod(a=6371e3, f=0)
    end_lon, end_lat, _ = sphere.fwd(lon, lat, azimuth_deg, length_km * 1000)
    network = network_of((lat, lon, end_lat, end_lon))
    west, east, south, north = choose_grid(network, 0.25, None).region
    grid = Grid.covering((west - 1, east + 1, south - 1, north + 1), 0.25)
    averages = Rays.trace(network, grid, anisotropy=False).averages
    along = np.array(sphere.npts(lon, lat, end_lon, end_lat, 2000))
    assert network.lengths_km[0] == pytest.approx(length_km)
    assert averages.sum() == pytest.approx(1, abs=1e-5)
    assert (averages @ grid.centres_deg[0])[0] == pytest.approx(along[:, 1].mean(), abs=0.02)


def test_the_grid_holds_a_path_that_bulges_towards_the_pole():
    highest_deg = np.degrees(np.arctan(np.tan(np.radians(60)) / np.cos(np.radians(40))))
    assert choose_grid(network_of((60, -40, 60, 40)), 1, None).region[3] >= highest_deg > 66


def test_the_grid_takes_the_short_way_across_the_antimeridian():
    assert choose_grid(network_of((-20, 178, -18, -177)), 1, None).region == (178, 183, -20, -18)


def test_roughness_is_the_integral_of_the_squared_gradient():
    grid = Grid.covering((0, 20, 55, 65), 0.1)
    ramp = grid.centres_deg[0] * 111.195  # rises by 1 a kilometre northwards
    assert ramp @ grid.roughness() @ ramp == pytest.approx(grid.areas_km2.sum(), rel=0.02)


def test_too_many_cells_are_refused():
    with pytest.raises(UsageError, match="larger cells"):
        choose_grid(Network.of(Survey(5).paths())[0], 0.001, None)


@pytest.mark.parametrize("steps", [[0, 1, 2], [0, 1, 7], [0, 2, 5], [5, 0, 0, 1]])
def test_an_axis_fills_its_gaps(steps):
    values = 10.075 + 0.15 * np.array(steps)
    axis, index = regular_axis(values)
    assert index.tolist() == steps
    np.testing.assert_allclose(axis[index], values)
