"""Following and pulling from SeedLink servers of both versions, through their failures."""

import errno
import json
import os
import signal
import struct
import subprocess
import sys
import threading
import time
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ansmon.base.errors import SourceError
from ansmon.base.times import DAY_S, HOUR_S
from ansmon.demo.archive import split_records
from ansmon.sources import seedlink, seedlink_connection, seedlink_session, spool_writer
from ansmon.sources.seedlink import Follower, pull
from ansmon.sources.spool import SpoolSource
from tests.sources.recordings import (
    CHANNELS,
    END_S,
    HOURS,
    NEW_YEAR,
    START_S,
    STATIONS,
    STREAMS,
    archive_of,
    assert_yields_all,
    network,
    pack,
    requests_for,
    seconds_held,
    wait_until,
)
from tests.support import servers
from tests.support.servers import SEEDLINK_FAULTS, FaultySeedLinkServer

pytestmark = pytest.mark.usefixtures("short_waits")

PACKETS = len(split_records(network()))


class Rig:
    """A server, a clock that the test moves, and a follower that fills a spool."""

    def __init__(self, version, folder):
        self.now_s, self.folder = END_S, folder
        self.archive = archive_of(b"", lambda: self.now_s)
        self.archive.add(network())
        self.server = FaultySeedLinkServer(self.archive, versions=[version])
        self.follower = self.spool = None

    def follow(self, streams=STREAMS, since_s=START_S, **options):
        """With a new follower, as after a restart."""
        self.stop()
        self.follower = Follower(self.server.settings(**options), self.folder, lambda: self.now_s)
        self.follower.start(streams, since_s)
        return self.follower

    def stop(self):
        if self.follower:
            self.follower.stop()

    def pull(self, streams=STREAMS, start_s=START_S, end_s=END_S, **options):
        return pull(self.server.settings(**options), self.folder, streams, start_s, end_s)

    def wait_for_backlog(self):
        wait_until(lambda: self.follower.settled and not self.follower.problem)

    def wait_for_all(self, requests=None):
        requests = requests or requests_for()

        def seconds():
            pairs = zip(requests, self.spool.fetch(requests), strict=True)
            return sum(n.sum() for pair in pairs for n in seconds_held(*pair).values())

        wait_until(lambda: seconds() >= len(requests) * len(CHANNELS) * HOUR_S, 20)
        assert_yields_all(self.spool, requests)


@pytest.fixture(params=[3, 4], ids=["v3", "v4"])
def rig(request, tmp_path):
    rig = Rig(request.param, tmp_path / "spool")
    with rig.server:
        rig.spool = SpoolSource(rig.server.settings(), rig.folder)
        yield rig
        rig.stop()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(seedlink_session, "QUIET_S", 0.5)


def test_the_backlog_comes_first_and_live_data_follow(rig):
    rig.now_s = START_S + 2.5 * HOUR_S
    follower = rig.follow()
    rig.wait_for_backlog()
    assert_yields_all(rig.spool, requests_for(hours=HOURS[:2]))
    rig.now_s = END_S
    rig.wait_for_all()
    assert (follower.problem, follower.station_problems) == ("", {})
    assert (rig.server.connections, rig.server.packets) == (1, PACKETS)
    assert ("SLPROTO 4.0" in rig.server.commands) == (rig.server.versions == [4])
    assert rig.spool.newest_s() == dict.fromkeys(STATIONS, END_S)


def test_only_what_was_asked_for_is_spooled(rig):
    rig.archive.add(pack("XX.A", "00.LHZ"))
    rig.follow({"XX.A": (".LHZ",)}, NEW_YEAR * HOUR_S)
    rig.wait_for_backlog()
    assert list(rig.spool.days()) == [NEW_YEAR // 24]
    assert set(rig.spool.newest_s()) == {"XX.A"}
    assert_yields_all(rig.spool, requests_for(["XX.A"], HOURS[2:], ("*.*",)), channels=[".LHZ"])


@pytest.mark.parametrize("after", [0, PACKETS // 2])
@pytest.mark.parametrize("name", SEEDLINK_FAULTS)
def test_following_through_a_fault_loses_and_repeats_nothing(rig, name, after):
    rig.server.script(SEEDLINK_FAULTS[name], after=after)
    follower = rig.follow(timeout_s=0.5)
    rig.wait_for_all()
    assert not rig.server.faults_left
    assert follower.station_problems == {}


@pytest.mark.parametrize("name", SEEDLINK_FAULTS)
def test_pulling_through_a_fault_loses_and_repeats_nothing(rig, name, impatient):
    rig.server.script(SEEDLINK_FAULTS[name], after=PACKETS // 2)
    assert rig.pull() == {}
    assert_yields_all(rig.spool)


def test_a_refused_connection_is_named_and_made_up_for(rig):
    with rig.server.down():
        follower = rig.follow()
        wait_until(lambda: follower.settled)
        assert follower.problem == "cannot connect: Connection refused"
        for attempt in (rig.pull, lambda: seedlink.probe(rig.server.settings())):
            with pytest.raises(SourceError, match=f"{rig.server.url}: cannot connect"):
                attempt()
    rig.wait_for_all()
    wait_until(lambda: not follower.problem)
    assert seedlink.probe(rig.server.settings()).endswith("Simulated network")


def test_a_server_that_never_speaks_is_named(rig):
    rig.server.mute = True
    follower = rig.follow(timeout_s=0.3)
    assert wait_until(lambda: follower.problem) == "the server does not answer"
    rig.server.mute = False
    rig.wait_for_all()


def test_silence_stays_a_problem_until_new_data_come(rig):
    rig.now_s = START_S + HOUR_S
    follower = rig.follow(timeout_s=0.3)
    assert wait_until(lambda: follower.problem).startswith("no data for")
    connections = rig.server.connections
    while rig.server.connections < connections + 2:
        assert follower.problem
        time.sleep(0.005)
    rig.now_s = END_S
    wait_until(lambda: not follower.problem)
    rig.wait_for_all()


def test_a_half_open_connection_is_told_from_quiet_stations(rig, monkeypatch):
    monkeypatch.setattr(seedlink_session, "PING_S", 0.4)
    rig.now_s = START_S + HOUR_S
    follower = rig.follow()
    wait_until(lambda: list(rig.server.commands).count("INFO ID") >= 2)
    assert (follower.problem, rig.server.connections) == ("", 1)
    rig.server.script(servers.half_open)
    rig.now_s = END_S
    rig.wait_for_all()  # long before timeout_s


def test_a_pull_that_stalls_for_good_fails_and_keeps_what_came(rig, monkeypatch):
    monkeypatch.setattr(seedlink_session, "QUIET_S", 0.15)
    rig.server.script(after=PACKETS // 2)
    rig.server.always = servers.half_open
    with pytest.raises(SourceError, match="fell silent"):
        rig.pull()
    assert rig.spool.size_bytes() >= PACKETS // 2 * 512


def test_a_restart_asks_only_for_what_is_missing(rig):
    rig.now_s = END_S - HOUR_S
    rig.follow()
    rig.wait_for_backlog()
    rig.stop()
    rig.now_s = END_S
    rig.follow()
    rig.wait_for_all()
    assert rig.server.packets <= PACKETS + 3 * len(STATIONS) * len(CHANNELS)


@pytest.mark.parametrize("kept_from_s", [START_S, START_S + 1.9 * HOUR_S])
def test_expired_sequence_numbers_skip_nothing_that_the_server_holds(rig, kept_from_s):
    rig.now_s = START_S + 1.5 * HOUR_S
    rig.follow()
    rig.wait_for_backlog()
    with rig.server.down():
        rig.now_s = END_S
        rig.archive.remove()  # a rebuilt ring numbers its packets anew
        packets = split_records(network())
        rig.archive.add_packets(p for p in packets if p.end_ns > kept_from_s * 1e9)
    rig.wait_for_all(
        requests_for(hours=[h for h in HOURS if h != HOURS[1] or kept_from_s == START_S])
    )


@pytest.mark.parametrize("followed_before", [False, True])
def test_a_pull_of_later_hours_does_not_hide_the_earlier_ones(rig, followed_before):
    if followed_before:
        rig.now_s = START_S + HOUR_S / 2
        rig.follow()
        rig.wait_for_backlog()
        rig.stop()
        rig.now_s = END_S
    rig.pull(start_s=END_S - HOUR_S)
    rig.server.script(servers.hang_up, after=20)
    rig.follow()
    rig.wait_for_all()
    rig.wait_for_backlog()
    rig.server.packets = 0
    rig.follow()
    rig.wait_for_backlog()
    assert rig.server.packets <= 3 * len(STATIONS) * len(CHANNELS)


def test_an_unknown_station_is_named_and_picked_up_when_it_appears(rig):
    follower = rig.follow(STREAMS | {"XX.NEW": CHANNELS, "YY.C": (".BHZ",)})
    rig.wait_for_backlog()
    assert follower.station_problems == {
        "XX.NEW": "the SeedLink server does not have this station",
        "YY.C": "the SeedLink server has none of the chosen channels of this station",
    }
    assert_yields_all(rig.spool, requests_for(STATIONS[:2]))
    rig.archive.add(b"".join(pack("XX.NEW", channel) for channel in CHANNELS))
    rig.wait_for_all(requests_for(["XX.NEW"]))
    wait_until(lambda: list(follower.station_problems) == ["YY.C"])


def test_a_refused_station_does_not_stop_the_others(rig):
    rig.server.refused = "STATION (B XX|XX_B)"
    assert "refuses this station" in rig.pull()["XX.B"]
    assert_yields_all(rig.spool, requests_for(["XX.A", "YY.C"]))
    rig.server.refused = "STATION"
    with pytest.raises(SourceError, match=r"none of the stations: check network\.select"):
        rig.pull()


def test_a_station_refused_at_first_is_asked_for_again(rig, monkeypatch):
    monkeypatch.setattr(seedlink, "ASK_AGAIN_S", 0.3)
    rig.server.refused = "STATION (B XX|XX_B)"
    follower = rig.follow()
    wait_until(lambda: "XX.B" in follower.station_problems)
    rig.server.refused = None
    rig.wait_for_all()
    wait_until(lambda: not follower.station_problems)
    assert not follower.problem


def test_a_server_that_lists_no_streams_can_be_pulled_and_followed(rig, impatient):
    rig.server.refused = "INFO STREAMS"
    rig.now_s = START_S + 2.5 * HOUR_S
    assert rig.pull() == {}
    assert_yields_all(rig.spool, requests_for(hours=HOURS[:2]))
    rig.now_s = END_S
    rig.follow()
    rig.wait_for_all()


def test_a_server_without_history_is_followed_from_now_and_says_so(rig, impatient):
    rig.server.refused = "TIME|DATA ALL"
    rig.now_s = START_S + HOUR_S / 2
    with pytest.raises(SourceError, match="sends no past data"):
        rig.pull()
    follower = rig.follow()
    rig.wait_for_backlog()
    assert set(follower.station_problems.values()) == {seedlink_connection.NO_HISTORY}
    rig.now_s = END_S
    rig.wait_for_all(requests_for(hours=HOURS[1:]))


def test_a_dead_station_does_not_make_ringserver_replay_its_ring(rig):
    protocol = "SLPROTO:4.0" if rig.server.versions == [4] else "SLPROTO:3.1"
    rig.server.hello = f"SeedLink v4.0 (RingServer/4.5.3) :: {protocol}\r\nZürich\r\n".encode()
    rig.archive.remove(lambda p: p.station == "XX.B" and p.end_ns > (START_S + HOUR_S) * 1e9)
    for _ in range(2):
        rig.server.commands.clear()
        rig.follow()
        rig.wait_for_backlog()
    starts = [c for c in rig.server.commands if c.startswith(("TIME", "DATA"))]
    assert len(starts) == 3 and all("2025" in command for command in starts)


def test_records_dated_years_off_are_dropped_and_do_not_spoil_the_resume(rig):
    rig.now_s = START_S + 1.5 * HOUR_S
    template = split_records(pack("XX.A", ".LHZ"))[1]
    for offset_s in (-7168 * DAY_S, 7168 * DAY_S):  # GPS week rollovers
        payload = pack("XX.A", ".LHZ", START_S + offset_s, START_S + offset_s + 100)
        rig.archive.add_packets([template._replace(payload=payload)])
    follower = rig.follow()
    rig.wait_for_backlog()
    assert "check its clock" in follower.station_problems["XX.A"]
    assert list(rig.spool.days()) == [NEW_YEAR // 24 - 1]
    rig.stop()
    rig.now_s = END_S
    rig.follow()
    rig.wait_for_all()


@pytest.mark.parametrize("damage", [(0, b"\xff" * 64), (8, b"../.."), (54, b"\x1e")])
def test_a_corrupt_record_costs_only_itself(rig, damage):
    position, content = damage
    template = split_records(pack("XX.A", ".LHZ"))[3]
    payload = bytearray(template.payload)
    payload[position : position + len(content)] = content
    rig.archive.add_packets([template._replace(payload=bytes(payload))])
    rig.follow()
    rig.wait_for_all()
    assert [path.name for path in rig.folder.parent.iterdir()] == ["spool"]
    assert set(rig.spool.newest_s()) == set(STATIONS)


def test_a_packet_that_claims_gigabytes_is_not_waited_for(rig):
    header = struct.pack("<2s2sIQB", b"SE", b"2D", 0xF0000000, 1, 0)
    rig.server.script(lambda connection, frame: connection.sendall(header + frame), after=5)
    rig.follow()
    rig.wait_for_all()


@pytest.mark.parametrize(
    ("hello", "cause"),
    [
        (b"HTTP/1.1 400 Bad Request\r\nServer: x\r\n\r\n", "not a SeedLink server"),
        (b"x" * 100_000, "too long"),
    ],
    ids=["web server", "endless line"],
)
def test_something_else_on_the_port_is_named(rig, hello, cause):
    rig.server.hello = hello
    with pytest.raises(SourceError, match=cause):
        seedlink.probe(rig.server.settings())


def test_a_full_disk_is_named_and_made_up_for(rig, monkeypatch):
    def fill_up(descriptor, content):
        os.write(descriptor, content[:700])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(spool_writer, "_write_all", fill_up)
        follower = rig.follow()
        assert "No space left on device" in wait_until(lambda: follower.problem)
    rig.wait_for_all()
    wait_until(lambda: not follower.problem)


def test_pruned_days_go_and_are_not_fetched_again(rig):
    follower = rig.follow()
    rig.wait_for_backlog()
    size_bytes = rig.spool.size_bytes()
    follower.prune(NEW_YEAR // 24)
    follower.stop()
    follower.start(STREAMS, START_S)
    rig.wait_for_backlog()
    assert list(rig.spool.days()) == [NEW_YEAR // 24]
    assert rig.spool.size_bytes() == pytest.approx(size_bytes / 2, rel=0.1)


def test_starting_again_reconnects_only_for_other_streams(rig):
    follower = rig.follow({"XX.A": CHANNELS})
    rig.wait_for_backlog()
    follower.start({"XX.A": CHANNELS}, START_S)
    assert follower.settled and rig.server.connections == 1
    follower.start(STREAMS, START_S)
    rig.wait_for_all()


@pytest.mark.parametrize("state", ["greeting", "inside a packet", "idle", "waiting to reconnect"])
def test_stop_ends_the_thread_whatever_it_waits_for(rig, state, monkeypatch):
    monkeypatch.setattr(seedlink, "RECONNECT_WAITS_S", (600, 600))
    rig.server.mute = state == "greeting"
    faults = {
        "inside a packet": servers.stall_inside_packet,
        "waiting to reconnect": servers.hang_up,
    }
    rig.server.script(faults.get(state))
    follower = rig.follow()
    reached = {"greeting": "connections", "inside a packet": "packets"}.get(state)
    wait_until(lambda: getattr(rig.server, reached) if reached else follower.settled)
    follower.stop()
    assert "seedlink" not in {thread.name for thread in threading.enumerate()}


FOLLOW = """
import json, sys, time
from pathlib import Path
from ansmon.sources import seedlink, seedlink_session, settings
seedlink_session.TICK_S = 0.005
url, folder, streams, start_s, end_s = sys.argv[1:]
streams = {s: tuple(c) for s, c in json.loads(streams).items()}
follower = seedlink.Follower(settings.SeedLinkSettings(url=url), Path(folder), lambda: float(end_s))
follower.start(streams, float(start_s))
time.sleep(120)
"""


def test_kill_9_while_spooling_loses_and_repeats_nothing(rig):
    rig.server.always = lambda connection, frame: (time.sleep(0.004), connection.sendall(frame))
    arguments = [rig.server.url, rig.folder, json.dumps(STREAMS), START_S, END_S]
    for share in (0.15, 0.4, 0.65):
        with subprocess.Popen([sys.executable, "-c", FOLLOW, *map(str, arguments)]) as process:
            try:
                wait_until(lambda share=share: rig.spool.size_bytes() > share * PACKETS * 512)
            finally:
                process.kill()
        assert process.returncode == -signal.SIGKILL
    rig.server.mend()
    rig.follow()
    rig.wait_for_all()


@pytest.mark.parametrize(
    ("patterns", "version_3", "version_4"),
    [
        (("00.BHZ",), ["00BHZ"], ["00_B_H_Z"]),
        (CHANNELS, ["LH?"], ["_L_H_?"]),
        (("*.?H*", "10.LDO"), ["?H?", "10LDO"], ["*_?_H_?", "10_L_D_O"]),
        (("0 0.B\r\n",), ["???"], ["*_?_?_?"]),
    ],
)
def test_selectors(patterns, version_3, version_4):
    assert seedlink_connection.selectors(patterns, version_4=False) == version_3
    assert seedlink_connection.selectors(patterns, version_4=True) == version_4


@pytest.mark.parametrize(
    "text",
    [
        '<!DOCTYPE s [<!ENTITY a "b">]><seedlink>&a;</seedlink>',
        "<seedlink>" + "<a>" * 100_000 + "</a>" * 100_000 + "</seedlink>",
        '{"station":' + "[" * 100_000,
        '{"station": [3]}',
    ],
    ids=["entities", "deep XML", "deep JSON", "wrong types"],
)
def test_a_listing_that_makes_no_sense_is_an_expected_error(text):
    with pytest.raises(SourceError), seedlink_connection._explained():
        seedlink_connection.parse_listing(text)


def test_one_odd_entry_does_not_spoil_a_listing():
    streams = '<stream location="" seedname="LHZ" end_time="2025/01/01 00:00:01.5000"/>'
    odd = '<stream location="" seedname="LOG" end_time="0000/00/00 00:00:00.0000"/><stream/>'
    text = f'<seedlink><station network="XX" name="A">{odd}{streams}</station></seedlink>'
    assert seedlink_connection.parse_listing(text) == {"XX.A": {".LHZ": NEW_YEAR * HOUR_S + 1.5}}


@pytest.mark.parametrize("version", [3, 4])
def test_any_bytes_in_the_stream_end_in_data_or_an_expected_error(version, tmp_path_factory):
    rig = Rig(version, None)

    @given(st.integers(0, 90), st.binary(min_size=1, max_size=20))
    def check(position, content):
        def spoil(connection, frame):
            connection.sendall(frame[:position] + content + frame[position + len(content) :])
            raise ConnectionAbortedError

        rig.folder = tmp_path_factory.mktemp("spool")
        rig.server.script(spoil)
        with suppress(SourceError):
            rig.pull({"XX.A": (".LHZ",)})
        spool = SpoolSource(rig.server.settings(), rig.folder)
        assert_yields_all(spool, requests_for(["XX.A"], HOURS[-1:]), channels=[".LHZ"])

    with rig.server:
        check()
