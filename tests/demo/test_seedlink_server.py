"""ObsPy's SeedLink clients and seedlink-client read the demo's server."""

import io
from itertools import islice

import obspy
import pytest
from obspy.clients.seedlink.basic_client import Client
from obspy.clients.seedlink.easyseedlink import EasySeedLinkClient
from seedlink_client import Protocol, SeedLink

from ansmon.demo.seedlink_server import SeedLinkServer
from ansmon.demo.simulated_archive import RING_HOURS, SimulatedArchive
from tests.support.networks import Network

START = obspy.UTCDateTime(2025, 1, 1)
both_versions = pytest.mark.parametrize("protocol", [Protocol.V3, Protocol.V4])


@pytest.fixture
def server(world):
    with SeedLinkServer(world.archive) as server:
        yield server


def connect(server, protocol, **options):
    return SeedLink("127.0.0.1", server.port, 30, protocol=protocol, **options)


def as_stream(packets):
    return obspy.read(io.BytesIO(b"".join(packet.payload for packet in packets)))


def test_obspy_lists_the_streams_and_reads_a_window(world, server):
    client = Client("127.0.0.1", server.port, timeout=30)
    assert client.get_info(station="S02", level="channel") == [
        ("XX", "S02", "00", f"LH{c}") for c in "ENZ"
    ]
    stream = client.get_waveforms("XX", "S0?", "00", "LHZ", START + 3000, START + 8000)
    world.check(stream, [f"XX.S0{n}.00.LHZ" for n in (1, 2, 3)], 3000, 8000)


def test_obspy_follows_live_data(world, server):
    stream = obspy.Stream()

    class Follower(EasySeedLinkClient):
        def on_data(self, trace):
            stream.append(trace)
            if trace.stats.endtime >= START + 17999:
                raise KeyboardInterrupt

    answer = server.answer

    def answer_then_let_an_hour_pass(session, words):
        reply = answer(session, words)
        world.now_s += 3600 * (words == ["END"])
        return reply

    server.answer = answer_then_let_an_hour_pass
    client = Follower(server.url, autoconnect=False)
    client.conn.timeout = 30
    client.connect()
    client.select_stream("XX", "S03", "LHN")
    with pytest.raises(KeyboardInterrupt):
        client.run()
    client.close()
    world.check(stream, ["XX.S03.00.LHN"], 14400, 18000)


@both_versions
def test_seedlink_client_reads_a_window(world, server, protocol):
    with connect(server, protocol) as client:
        client.add_stream("XX_S01", "00_L_H_Z")
        client.add_stream("XX_S02", "*_L_H_E")
        client.set_timewindow("2025-01-01T01:00:00Z", "2025-01-01T02:00:00Z")
        stream = as_stream(client.collect(reconnect=False))
    world.check(stream, ["XX.S01.00.LHZ", "XX.S02.00.LHE"], 3600, 7200)
    assert all(START + 3000 < t.stats.starttime < t.stats.endtime < START + 7800 for t in stream)


@both_versions
def test_seedlink_client_resumes_by_sequence_number(world, server, protocol):
    with connect(server, protocol) as client:
        client.add_stream("XX_S01")
        client.set_timewindow("2025-01-01T00:00:00Z")
        packets = list(islice(client.collect(reconnect=False), 70))
    with connect(server, protocol, dialup=True) as client:
        client.add_stream("XX_S01", seqnum=packets[-1].seqnum)
        packets += client.collect(reconnect=False)
    assert len({packet.seqnum for packet in packets}) == len(packets)
    world.check(as_stream(packets), [f"XX.S01.00.LH{c}" for c in "ENZ"], 0, 14400)


@both_versions
def test_seedlink_client_lists_the_streams(server, protocol):
    with connect(server, protocol) as client:
        info = client.info_dict("STREAMS")
    stations = info.get("seedlink", info)["station"]
    assert [len(station["stream"]) for station in stations] == [3, 3, 3]


def test_the_ring_forgets_what_the_archive_keeps():
    network = Network(stations=1)
    now_ns = (network.start_s + 1000 * 86400) * 10**9
    archive = SimulatedArchive(network, lambda: now_ns / 1e9)
    oldest = archive.feed("XX.S01", 0)[0]
    assert oldest.start_ns == now_ns - RING_HOURS * 3600 * 10**9
    assert oldest.sequence == archive.sequences("XX.S01").start
    assert set(archive.extents("XX.S01").values()) == {(oldest.start_ns, now_ns)}
    assert next(archive.records("XX.S01", 0, now_ns)).start_ns == network.start_s * 10**9
