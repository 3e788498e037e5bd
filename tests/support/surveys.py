"""Simulated path velocities and dispersion curves, made without the imaging code."""

import numpy as np
from pyproj import Geod

from ansmon.base.tables import join_tables, write_table

GEOD = Geod(ellps="WGS84")
ALL_CURVES = [(wave, kind) for wave in ("rayleigh", "love") for kind in ("group", "phase")]


class Survey:
    """Random stations in a box over ground with waves of velocity about 3 km/s."""

    def __init__(self, stations=40, lat=40.0, lon=10.0, size_deg=4.0, waves=1.0, seed=0):
        self.rng = np.random.default_rng(seed)
        self.centre, self.size_deg, self.waves = (lat, lon), size_deg, waves
        north, east = self.rng.uniform(-0.5, 0.5, (2, stations)) * size_deg
        self.lat = lat + north
        self.lon = (lon + east / np.cos(np.radians(lat)) + 180) % 360 - 180
        self.names = np.array([f"XX.S{number:03d}" for number in range(stations)])

    def offsets(self, lat, lon):
        """North and east of the centre, in sides of the box."""
        east = ((lon - self.centre[1] + 180) % 360 - 180) * np.cos(np.radians(self.centre[0]))
        return (lat - self.centre[0]) / self.size_deg, east / self.size_deg

    def velocity_km_s(self, lat, lon):
        north, east = (2 * np.pi * self.waves * part for part in self.offsets(lat, lon))
        return 3 * (1 + 0.04 * np.sin(north + 0.5) * np.cos(east) + 0.02 * np.sin(0.7 * east))

    def paths(self, period_s=10.0, noise=0.003, anisotropy=0.0, fast_deg=0.0, velocity=None):
        """Every pair, as `make_maps` takes them."""
        a, b = np.triu_indices(len(self.lat), 1)
        azimuth, _, metres = GEOD.inv(self.lon[a], self.lat[a], self.lon[b], self.lat[b])
        slowness, steps = np.zeros(len(a)), int(12 + 12 * self.waves)
        for fraction in (np.arange(steps) + 0.5) / steps:
            lon, lat, back = GEOD.fwd(self.lon[a], self.lat[a], azimuth, metres * fraction)
            factor = 1 + anisotropy * np.cos(2 * np.radians(back - fast_deg))
            slowness += 1 / ((velocity or self.velocity_km_s)(lat, lon) * factor * steps)
        return {
            **{"station_a": self.names[a], "lat_a": self.lat[a], "lon_a": self.lon[a]},
            **{"station_b": self.names[b], "lat_b": self.lat[b], "lon_b": self.lon[b]},
            "distance_km": metres / 1000,
            "wave": np.full(len(a), "rayleigh"),
            "kind": np.full(len(a), "phase"),
            "period_s": np.full(len(a), float(period_s)),
            "velocity_km_s": (1 + noise * self.rng.standard_normal(len(a))) / slowness,
            "sigma_km_s": np.full(len(a), np.nan),
        }

    def error_percent(self, cells):
        """The RMS error over the middle of the box."""
        inner = np.all(np.abs(self.offsets(cells["lat"], cells["lon"])) < 0.33, axis=0)
        ratio = cells["velocity_km_s"] / self.velocity_km_s(cells["lat"], cells["lon"])
        assert np.isfinite(ratio[inner]).mean() > 0.8
        return 100 * np.sqrt(np.nanmean((ratio[inner] - 1) ** 2))


def layered_curve(thickness_km, vs_km_s, periods_s, curves=ALL_CURVES, vsh_ratio=1.0):
    """With Vp/Vs 1.75 and Berteussen's density, which is not the one that the search assumes."""
    from disba import GroupDispersion, PhaseDispersion

    vs, periods_s = np.array(vs_km_s, float), np.array(periods_s, float)
    parts = []
    for wave, kind in curves:
        shear = vs * vsh_ratio if wave == "love" else vs
        model = (np.array(thickness_km, float), 1.75 * vs, shear, 0.77 + 0.32 * 1.75 * vs)
        solver = GroupDispersion if kind == "group" else PhaseDispersion
        parts.append(
            {
                "wave": np.full(len(periods_s), wave),
                "kind": np.full(len(periods_s), kind),
                "period_s": periods_s,
                "velocity_km_s": solver(*model, dc=0.001)(periods_s, wave=wave).velocity,
                "sigma_km_s": np.full(len(periods_s), np.nan),
            }
        )
    return join_tables(parts)


def judge_profile(table, thickness_km, vs_km_s, bottom_km=40):
    """The mean error in percent, and the share of depths at which the range holds the truth."""
    depth_km = table["depth_km"]
    truth = np.array(vs_km_s)[np.searchsorted(np.cumsum(thickness_km[:-1]), depth_km, "right")]
    held = (table["vs_low_km_s"] <= truth) & (truth <= table["vs_high_km_s"])
    shallow = depth_km <= bottom_km
    assert depth_km.max() >= bottom_km
    return 100 * np.abs(table["vs_km_s"] / truth - 1)[shallow].mean(), held[shallow].mean()


def save(table, path):
    with path.open("w", encoding="utf-8", newline="") as file:
        write_table(table, file)
    return path


def load(path):
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    return {name: table[name] for name in table.dtype.names}
