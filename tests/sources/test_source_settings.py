"""Addresses as people write them."""

import pytest
from pydantic import ValidationError

from ansmon.sources.settings import FdsnSettings, SeedLinkSettings


@pytest.mark.parametrize(
    ("url", "base_url"),
    [
        (" geofon ", "https://geofon.gfz.de"),
        ("http://127.0.0.1:8080/", "http://127.0.0.1:8080"),
        ("https://centre.example/ws/fdsnws", "https://centre.example/ws"),
        ("https://centre.example/fdsnws/dataselect/1/query", "https://centre.example"),
    ],
)
def test_fdsn_addresses(url, base_url):
    assert FdsnSettings(url=url).base_url == base_url


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("host", ("host", 18000, False)),
        ("host:18500", ("host", 18500, True)),
        ("tls://host", ("host", 18500, True)),
        ("seedlink://host:4000/", ("host", 4000, False)),
        ("[::1]:18001", ("::1", 18001, False)),
    ],
)
def test_seedlink_addresses(url, address):
    assert SeedLinkSettings(url=url).address == address


@pytest.mark.parametrize(
    ("settings", "url", "remedy"),
    [
        (FdsnSettings, "GEOFONN", "did you mean 'GEOFON'"),
        (FdsnSettings, "centre.example", "https://host"),
        (FdsnSettings, "https://alice:hunter2@centre.example", "credentials_file"),
        (FdsnSettings, "https://centre.example?token=hunter2", "https://host"),
        (FdsnSettings, "https://centre.example:hunter2", "https://host"),
        (SeedLinkSettings, "alice:hunter2@host", "only host:port"),
        (SeedLinkSettings, "http://host:18000", "host:port"),
        (SeedLinkSettings, "host:99999", "host:port"),
        (SeedLinkSettings, "", "host:port"),
    ],
)
def test_a_wrong_address_gets_a_remedy_and_is_not_repeated(settings, url, remedy):
    with pytest.raises(ValidationError, match=remedy) as raised:
        settings(url=url)
    assert "hunter2" not in str(raised.value)
