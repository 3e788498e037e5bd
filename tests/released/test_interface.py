"""A program written against a release keeps working: all that `interface.json` lists is there."""

import json

import pytest

from tests.released import interface
from tests.support.commands import ansmon
from tests.support.networks import write_toml

RELEASED = json.loads(interface.FILE.read_text())


def assert_nothing_lost(group, today):
    lost = [name for name in RELEASED[group] if name not in today]
    for name, facts in RELEASED[group].items():
        lost += [f"{name}: {fact}" for fact in facts if name in today and fact not in today[name]]
    assert lost == []


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return interface.measured_store(tmp_path_factory.mktemp("interface"))


@pytest.fixture(scope="module")
def served(config):
    return interface.served(config)


@pytest.mark.parametrize("group", ["commands", "python"])
def test_every_call_is_still_offered(group):
    assert_nothing_lost(group, getattr(interface, group)())


@pytest.mark.parametrize("group", ["commands_require", "python_requires"])
def test_no_call_requires_more(group):
    today = getattr(interface, group)()
    more = {name: {*today.get(name, ())} - {*own} for name, own in RELEASED[group].items()}
    assert {name: added for name, added in more.items() if added} == {}


@pytest.mark.parametrize("section", RELEASED["config"])
def test_every_config_key_and_choice_is_still_accepted(tmp_path, section):
    """`status` reads the config, and contacts no source."""
    keys, (name, _, kind) = RELEASED["config"][section], section.partition(" ")
    least = {
        "store": {"path": "data"},
        "source": [{"kind": "files", "path": "sds"}],
        "network": {"inventory": "stations.xml"},
    }
    for key, values in keys.items():
        for value in values:
            if name == "source":
                place = "path" if kind == "files" else "url"
                table = [{"kind": kind, place: keys[place][0], key: value}]
            elif name == "correction":
                table = [{"station": "XX.S01", "clock_offset_s": 1, key: value}]
            else:
                table = least.get(name, {}) | {key: value}
            ansmon("status", "-c", write_toml(tmp_path / "config.toml", least | {name: table}))


@pytest.mark.parametrize("group", ["exports", "tools"])
def test_every_column_is_still_written(config, group):
    assert_nothing_lost(group, getattr(interface, group)(config))


@pytest.mark.parametrize("group", ["routes", "status", "metrics"])
def test_the_daemon_still_serves_everything(served, group):
    assert_nothing_lost(group, served[group])
