"""ObsPy's FDSN client reads the demo's server."""

import pytest
import requests
from obspy import UTCDateTime
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException

from ansmon.demo.fdsn_server import FdsnServer

START = UTCDateTime(2025, 1, 1)


@pytest.fixture
def server(world):
    with FdsnServer(world.archive, world.network.stationxml()) as server:
        yield server


def test_obspy_discovers_the_services_and_reads_waveforms(world, server):
    client = Client(server.url)
    assert {"dataselect", "station"} <= set(client.services)
    assert client.get_webservice_version("dataselect") == [1, 1, 0]
    stream = client.get_waveforms("XX", "S01,S03", "*", "LH?", START + 3000, START + 8000)
    ids = [f"XX.{station}.00.LH{c}" for station in ("S01", "S03") for c in "ENZ"]
    world.check(stream, ids, 3000, 8000)


def test_obspy_reads_in_bulk(world, server):
    rows = [("S01", "00", "LHZ"), ("S02", "*", "??E"), ("S03", "--", "LHZ"), ("S09", "*", "*")]
    stream = Client(server.url).get_waveforms_bulk([("XX", *r, START, START + 3600) for r in rows])
    world.check(stream, ["XX.S01.00.LHZ", "XX.S02.00.LHE"], 0, 3600)


def test_data_appear_as_the_clock_passes_them(world, server):
    client, request = Client(server.url), ("XX", "S01", "00", "LHZ", START + 14400, START + 17999)
    with pytest.raises(FDSNNoDataException):
        client.get_waveforms(*request)
    world.now_s += 3600
    world.check(client.get_waveforms(*request), ["XX.S01.00.LHZ"], 14400, 18000)


def test_obspy_reads_metadata_at_each_level(server):
    client = Client(server.url)
    assert not client.get_stations(level="network")[0].stations
    assert [(s.code, len(s)) for s in client.get_stations(station="S02")[0]] == [("S02", 0)]
    for level, stages in (("channel", 0), ("response", 2)):
        inventory = client.get_stations_bulk(
            [("XX", "*", "*", "LHZ", START, START + 1)], level=level
        )
        assert [len(c.response.response_stages) for s in inventory[0] for c in s] == [stages] * 3
    assert [s.code for s in client.get_stations(maxlatitude=46)[0]] == ["S02"]
    with pytest.raises(FDSNNoDataException):
        client.get_stations(endtime=START - 1)


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("dataselect/1/query?sta=NONE", 204),
        ("dataselect/1/query?sta=NONE&nodata=404", 404),
        ("dataselect/1/query?start=yesterday", 400),
        ("dataselect/1/query?start=2025-13-01", 400),
        ("dataselect/1/query?start=2025-01-02&end=2025-01-01", 400),
        ("dataselect/1/query?colour=red", 400),
        ("dataselect/1/query?net=XX", 413),
        ("station/1/query?level=all", 400),
        ("station/1/query?minlat=north", 400),
        ("event/1/query", 404),
    ],
)
def test_statuses_follow_the_standard(server, path, status):
    server.max_bytes = 10_000
    assert requests.get(f"{server.url}/fdsnws/{path}", timeout=30).status_code == status
