import numpy as np
import pytest
from scipy import special

from ansmon.noise.equalize import equalize

HZ = np.arange(200, 456) / 2250
WAVENUMBER = 2 * np.pi * HZ / (3.4 - 2 * HZ)
PLACES_KM = np.random.default_rng(0).uniform(-150, 150, (10, 2))


def noise(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def diffuse(random, components=1, places_km=PLACES_KM):
    """[station, component, window, frequency], with J0 as the coherence."""
    distance_km = np.linalg.norm(places_km[:, None] - places_km, axis=-1)
    covariance = special.j0(WAVENUMBER[:, None, None] * distance_km) + 0.1 * np.eye(len(places_km))
    field = np.linalg.cholesky(covariance) @ noise(random, len(HZ), len(places_km), 3 * components)
    return field.transpose(1, 2, 0).reshape(len(places_km), components, 3, -1)


def steering(source_km):
    return np.exp(-1j * WAVENUMBER * np.linalg.norm(PLACES_KM - source_km, axis=1)[:, None])


def wave(random, source_km, motion=(1,)):
    signal = noise(random, 3, len(HZ))
    return steering(source_km)[:, None, None] * np.array(motion)[:, None, None] * signal


def beam_share(spectra, source_km):
    """The share of the power that comes from a source."""
    beam = np.einsum("sf,scwf->cwf", steering(source_km).conj(), spectra)
    return np.sum(np.abs(beam) ** 2) / len(spectra) / np.sum(np.abs(spectra) ** 2)


def equalized(spectra, places_km=PLACES_KM):
    return equalize(spectra.astype(np.complex64), HZ, places_km)


@pytest.mark.parametrize("amplitude", [1, 3, 10])
@pytest.mark.parametrize("sources_km", [[(600, 200)], [(40, -20)], [(600, 200), (-100, 500)]])
def test_a_source_is_brought_down_to_the_diffuse_level(amplitude, sources_km):
    random = np.random.default_rng(1)
    field = diffuse(random)
    spectra = field + sum(amplitude * wave(random, place) for place in sources_km)
    result = equalized(spectra)
    for place in sources_km:
        assert beam_share(spectra, place) > 2.5 * beam_share(field, place)
        assert beam_share(result, place) == pytest.approx(beam_share(field, place), rel=0.5)
    assert abs(np.vdot(field, result)) > 0.6 * np.linalg.norm(field) * np.linalg.norm(result)


@pytest.mark.parametrize("scale", [1, 0.01])
def test_a_diffuse_field_is_left_alone_also_on_a_small_array(scale):
    spectra = diffuse(np.random.default_rng(2), 3, scale * PLACES_KM).astype(np.complex64)
    np.testing.assert_array_equal(equalized(spectra, scale * PLACES_KM), spectra)


def test_gains_units_order_and_rotation_do_not_matter():
    random = np.random.default_rng(3)
    spectra = diffuse(random, 3) + 3 * wave(random, (600, 200), (1, 0.3j, 0.7j))
    gains = np.geomspace(1e-22, 1e10, 10)[:, None, None, None]
    turn = np.array([[1, 0, 0], [0, 0.6, 0.8], [0, -0.8, 0.6]])
    turned = np.einsum("ij,sjwf->siwf", turn, spectra)
    result = equalized((gains * turned)[::-1], PLACES_KM[::-1])[::-1] / gains
    expected = np.einsum("ij,sjwf->siwf", turn, equalized(spectra))
    assert np.linalg.norm(result - expected) < 1e-3 * np.linalg.norm(expected)


def test_what_is_missing_stays_so_and_does_not_hide_the_source():
    random = np.random.default_rng(4)
    spectra = diffuse(random, 3) + 5 * wave(random, (600, 200), (1, 0.3j, 0.7j))
    spectra[0] = spectra[1, 1:] = spectra[2, :, 0] = spectra[3, 1:, 1:] = spectra[..., 90:100] = 0
    result = equalized(spectra)
    np.testing.assert_array_equal(result == 0, spectra == 0)
    assert beam_share(result, (600, 200)) < 0.15


def test_two_stations_cannot_tell_a_source_from_the_signal():
    spectra = wave(np.random.default_rng(5), (600, 200))[:2].astype(np.complex64)
    np.testing.assert_array_equal(equalized(spectra, PLACES_KM[:2]), spectra)
