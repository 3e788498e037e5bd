import pytest

from ansmon.sources import fdsn_client, seedlink, seedlink_session


@pytest.fixture
def short_waits(monkeypatch):
    monkeypatch.setattr(fdsn_client, "RETRY_WAITS_S", (0.01,) * 4)
    monkeypatch.setattr(seedlink, "RECONNECT_WAITS_S", (0.02,) * 7)
    monkeypatch.setattr(seedlink_session, "TICK_S", 0.02)
