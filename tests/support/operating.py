"""A state machine that plays a store's operator on simulated data, and holds it to its promises.

Beside the store it keeps a model: which records are in the archive, and which went into each file.
The records that a batch run is given are the archive's, and the stored ones that it has dropped.
"""

import os
import shutil
import tempfile
from collections import Counter
from functools import cache
from itertools import product
from pathlib import Path

from click.testing import CliRunner
from hypothesis import note
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from ansmon.base.errors import NoDataError
from ansmon.base.times import format_day
from ansmon.cli.main import cli
from ansmon.store.header import DamagedFileError
from ansmon.store.history import MEANS, PAIRS, STATIONS, History
from ansmon.store.store import Store
from tests.support.small_site import PLACES, WINDOWS, Site, Take
from tests.support.stores import difference

DATES = ("2025-01-10", "2025-02-02", "2025-02-03", "2025-02-05", "2025-03-04", "2025-04-01")
HOURS = (10, 11, 12)
MORNING = "{0}T00:00/{0}T12:00"
SECTIONS = {
    "store": {"keep_days": 10},
    "monitor": {"reference": "2025-01"},
    "stack": {"unit_hours": 12},
}
SEEN = Counter()
"""What the runs have met, so that it can be told that they met it."""

letters = st.sampled_from(["A", "B", "C", "D", "AB", "ABC", "ABCD"])
dates = st.sampled_from(DATES)
hours = st.sampled_from([HOURS, HOURS[:1], HOURS[2:]])
mostly = st.sampled_from([True, True, True, False])


def better(stored, held):
    """The records that stand for a station-hour, of those that were stored and those now held."""
    if stored is None or held is None:
        return stored or held
    if stored.sensor != held.sensor:
        return stored if stored.sensor == "LH" else held
    if held._replace(minutes=stored.minutes) != stored:
        return held
    spans = stored.minutes, held.minutes
    return held._replace(minutes=(min(s[0] for s in spans), max(s[1] for s in spans)))


@cache
def _first_site(root):
    site = Site(root / "first", "ZNE", **SECTIONS)
    site.list_stations(PLACES, upside_down="")
    site.record("ABC", DATES[:4], HOURS)
    site.run("backfill")
    site.run("measure")
    return site.folder


_ROOT = tempfile.TemporaryDirectory(prefix="ansmon-operator-")


class Operator(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(dir=_ROOT.name))
        shutil.copytree(_first_site(Path(_ROOT.name)), self.folder / "site")
        self.site = Site(self.folder / "site", "ZNE", **SECTIONS)
        self.store = Store(self.site.store)
        self.places, self.upside_down, self.changes = dict(PLACES), set(), {}
        self.selected = "ABCD"
        self._write_settings()
        self.archive = dict.fromkeys(product("ABC", DATES[:4], HOURS), Take())
        self.pruned, self.ever = {}, set(self.archive)
        self.contents = {}
        """By revision, the records that went into a file."""
        self.saved, self.harmed, self.backup = {}, set(), None
        self.history, self.settled, self._batch_made_from = {}, True, None
        self._learn({})

    @initialize(sealed=st.booleans())
    def begin(self, sealed):
        if sealed:
            self.back_up_or_copy_back(then=False)
            self.seal()

    def teardown(self):
        shutil.rmtree(self.folder)

    # The model

    def _files(self):
        return [*self.store.entries("days"), *self.store.entries("sealed")]

    def _stored(self):
        catalog = self.store.catalog()
        entries = (*catalog.days.values(), *catalog.sealed)
        return {k: take for e in entries for k, take in self.contents.get(e.revision, {}).items()}

    def _in_use(self):
        return set(self.selected) & set(self.places)

    def _learn(self, before):
        for entry in self._files():
            if entry.revision and entry.revision not in self.contents:
                own = set(map(format_day, entry.days))
                records = {key: take for key, take in before.items() if key[1] in own}
                for key, take in self.archive.items() if entry.level == "days" else ():
                    if key[1] in own and key[0] in self._in_use():
                        records[key] = better(records.get(key), take)
                self.contents[entry.revision] = records

    def _command(self, *arguments):
        # Only a sound day file passes its records on, to its successor or to a sealed span.
        damaged = self._damaged()
        sound = (entry for entry in self.store.entries("days") if entry.path not in damaged)
        before = {k: take for e in sound for k, take in self.contents.get(e.revision, {}).items()}
        arguments = [*arguments, "-c", str(self.site.config)]
        result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
        if result.exit_code:
            note(f"{arguments[:-2]} -> {result.exit_code}\n{result.output}")
        assert result.exit_code == 0 or (result.exit_code == 1 and result.stderr), result.output
        self._learn(before)
        return result

    def _damaged(self):
        return {
            path for path, content in self.harmed if path.exists() and content == path.read_bytes()
        }

    def _edited(self, then_backfill):
        self.settled = False
        if then_backfill:
            self.backfill()

    def _put(self, key, take):
        self.site.prune("{1}.{2:02}.{0}.*".format(*key))
        self.archive.pop(key, None)
        if take:
            self.site.record(key[0], [key[1]], [key[2]], take)
            self.archive[key] = take
            self.ever.add(key)

    def _write_settings(self):
        self.site.list_stations(self.places, self.upside_down)
        select = {"select": [f"XX.{letter}" for letter in self.selected]}
        self.site.configure(network=select, **self.changes)

    # Records

    @rule(letters=letters, date=dates, hours=hours, then=mostly)
    def add(self, letters, date, hours, then):
        for key in product(letters, [date], hours):
            self._put(key, self.archive.get(key) or self.pruned.get(key, Take()))
        self._edited(then)

    @rule(letter=st.sampled_from("ABC"), date=dates, hours=hours, late=st.booleans(), then=mostly)
    def correct(self, letter, date, hours, late, then):
        for key in self.archive.keys() & set(product(letter, [date], hours)):
            take = self.archive[key]
            change = {"late_s": 2 - take.late_s} if late else {"sign": -take.sign}
            self._put(key, take._replace(**change) if take.sensor == "LH" else take)
        self._edited(then)

    @rule(
        letters=letters,
        date=dates,
        hours=hours,
        left=st.sampled_from([None, None, (0, 45), (15, 60), "LN"]),
        then=mostly,
    )
    def prune(self, letters, date, hours, left, then):
        for key in self.archive.keys() & set(product(letters, [date], hours)):
            take = self.archive[key]
            if take.sensor == "LH" and take.minutes == (0, 60):
                self.pruned[key] = take
                self._put(
                    key, Take(sensor=left) if left == "LN" else left and take._replace(minutes=left)
                )
        self._edited(then)

    @rule(then=mostly)
    def restore_records(self, then):
        for key, take in self.pruned.items():
            self._put(key, take)
        self.pruned = {}
        self._edited(then)

    # Settings and metadata

    @rule(selected=st.sampled_from(["ABCD", "ABCD", "ACD", "AB", "BCD"]), then=mostly)
    def select(self, selected, then):
        self.selected = selected
        self._write_settings()
        self._edited(then)

    @rule(letter=st.sampled_from("BC"), edit=st.sampled_from(["place", "dip", "drop"]), then=mostly)
    def edit_metadata(self, letter, edit, then):
        if letter not in self.places:
            self.places[letter] = PLACES[letter]
        elif edit == "place":
            moved = tuple(value + 0.03 for value in PLACES[letter])
            self.places[letter] = moved if self.places[letter] == PLACES[letter] else PLACES[letter]
        elif edit == "dip":
            self.upside_down ^= {letter}
        else:
            del self.places[letter]
        self._write_settings()
        self._edited(then)

    @rule(
        change=st.sampled_from(
            [{"stack": {"unit_hours": hours}} for hours in (6, 12, 24)]
            + [{"correction": c} for c in ([], [{"station": "XX.A", "polarity": -1}])]
            + [{"correlate": {"single_station": single}} for single in (True, False)]
            + [{"monitor": {"window_days": days}} for days in (1, 2)]
        ),
        then=mostly,
    )
    def edit_settings(self, change, then):
        self.changes |= change
        self._write_settings()
        self._edited(then)

    # The store's files

    @rule(
        pattern=st.sampled_from(
            ["days/*/*", "sealed/*", "history/stations/*", "history/[dp][va]*/*", "units/*/*"]
        ),
        number=st.integers(0, 5),
        damage=st.booleans(),
        then=st.booleans(),
    )
    def harm(self, pattern, number, damage, then):
        if paths := sorted(set(self.site.store.glob(pattern + ".h5")) - self._damaged()):
            path = paths[number % len(paths)]
            self.saved.setdefault(path, path.read_bytes())
            if damage:
                os.truncate(path, (0, path.stat().st_size // 2)[number % 2])
                self.harmed.add((path, path.read_bytes()))
            else:
                path.unlink()
            SEEN[f"{'damaged' if damage else 'removed'} {pattern.split('/')[0]}"] += 1
        self._edited(then)

    @rule(folder=st.sampled_from(["index", "results", "sums", "cache"]), then=mostly)
    def delete_what_can_be_made_again(self, folder, then):
        shutil.rmtree(self.site.store / folder, ignore_errors=True)
        self._edited(then)

    @precondition(lambda self: self.saved)
    @rule(then=mostly)
    def restore_files(self, then):
        for path, content in self.saved.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            if "history" in path.parts:  # the operator has chosen the older rows
                self.history = {k: v for k, v in self.history.items() if k[0] != path}
        self.saved = {}
        self._edited(then)

    @rule(then=mostly)
    def back_up_or_copy_back(self, then):
        """Copying back overwrites nothing, so it brings back what sealing has replaced."""
        if self.backup is None:
            self.backup = {e.path: e.path.read_bytes() for e in self._files()}
            self.backup = {p: c for p, c in self.backup.items() if p not in self._damaged()}
            return
        for path, content in self.backup.items():
            if not path.exists():
                path.write_bytes(content)
        self.backup = None
        self._edited(then)

    # Commands

    @rule()
    def backfill(self):
        self._command("backfill")
        self.settled = True

    @rule()
    def repair(self):
        irreplaceable = [
            p.read_bytes() for p in self._damaged() if {"sealed", "history"} & {*p.parts}
        ]
        self._command("verify", "--repair")
        kept = [path.read_bytes() for path in self.site.store.glob("damaged/*")]
        assert all(content in kept for content in irreplaceable)
        assert self._command("verify").exit_code == 0
        self.backfill()

    @rule()
    def measure(self):
        self._command("measure")

    @rule()
    def seal(self):
        self.add("ABCD", DATES[-1], HOURS, then=True)
        self.measure()
        self.backfill()
        SEEN["sealed"] += bool(self.store.catalog().sealed)

    # The promises

    def _read(self, site, name):
        """None if a damaged file is in the way, which then has to be said."""
        try:
            return site.stacks(name)
        except DamagedFileError as error:
            assert error.path in self._damaged()
            return None

    @invariant()
    def no_window_counts_twice(self):
        for (a, b), (_, windows) in (self._read(self.site, "all") or {}).items():
            shared = [k for k in self.ever if k[0] == a[-1] and (b[-1], *k[1:]) in self.ever]
            assert windows.max() <= WINDOWS * len(shared)

    def _history_rows(self):
        """By file, day and station or scope, the values as texts."""
        history, found = History(self.store, writable=False), {}
        for kind in (STATIONS, MEANS, PAIRS):
            names = ("station", "clock_offset_s") if kind == STATIONS else ("scope", "dvv_percent")
            for part in history.parts(kind):
                for day, name, value in zip(
                    *(part[n].tolist() for n in ("day", *names)), strict=True
                ):
                    found.setdefault((history.path(kind, day), day, name), []).append(str(value))
        return found

    @invariant()
    def no_history_is_gone(self):
        """Rows go only with a file that the operator has harmed, and that is said."""
        now, sealed = self._history_rows(), self.store.catalog().sealed_days
        dated, gone = {key[:2] for key in now}, set()
        for key, (values, final) in self.history.items():
            path, day, name = key
            if path in self.saved:
                gone |= (
                    {path} if (path, day) not in dated and path.parent.name == STATIONS else set()
                )
            elif final and day in sealed:
                assert now.get(key) == values, key
            elif path.parent.name == STATIONS:
                assert key in now if name[-1] not in self.selected else (path, day) in dated, key
        said = self.site.complaints() + self._command("verify").stdout if gone else ""
        for path in gone:
            assert str(path.relative_to(self.site.store)) in said or "measurements of" in said
        self.history = {key: own for key, own in self.history.items() if key[0] in gone}
        self.history |= {key: (values, key[1] in sealed) for key, values in now.items()}

    @invariant()
    def stacks_equal_a_batch_run_or_status_says_why(self):
        if not self.settled:
            return
        said, stored = self.site.complaints(), self._stored()
        if self._read(self.site, "all") is None:
            assert "is damaged" in said
            return
        records = {k: better(stored.get(k), self.archive.get(k)) for k in {*stored, *self.archive}}
        batch = self._batch(records)
        whole = all(take == self.archive.get(key) for key, take in records.items())
        excusable = not whole or self.store.catalog().sealed or self._damaged()
        for name in ("all", *(MORNING.format(day) for day in DATES[1:3])):
            try:
                own, expected = self._read(self.site, name), batch.stacks(name)
            except NoDataError:
                SEEN["refused"] += 1
                assert name != "all"
                continue
            for pair in {*(own or ()), *expected} if own is not None else ():
                if not {station[-1] for station in pair} <= self._in_use():
                    continue
                both = [
                    {pair: stacks[pair]} if pair in stacks else {} for stacks in (own, expected)
                ]
                if difference(*both) <= 1e-4:
                    SEEN["equal"] += 1
                    continue
                note(f"{name} {pair}: {[s[pair][1] for s in both if s]}\n{said}")
                assert excusable
                assert any(word in said for word in (*pair, "and more", "is damaged"))
                SEEN["explained"] += 1
        if not excusable:
            assert not any(
                word in said for word in ("its pairs", "metadata changed", "changed records")
            )

    def _batch(self, records):
        site = Site(self.folder / "batch", "ZNE", **SECTIONS)
        site.list_stations(self.places, self.upside_down)
        site.configure(network=self.site.settings["network"], **self.changes)
        made_from = records, site.settings, dict(self.places), set(self.upside_down)
        if self._batch_made_from != made_from:
            shutil.rmtree(site.store, ignore_errors=True)
            site.prune("*")
            for (letter, day, hour), take in records.items():
                site.record(letter, [day], [hour], take)
            CliRunner().invoke(cli, ["backfill", "-c", str(site.config)], catch_exceptions=False)
            self._batch_made_from = made_from
        return site
