"""Why a station gives nothing, or less than it should, from what the tasks have noted."""

from typing import Any

from ansmon.config.model import Config
from ansmon.store.store import Store

_MEANINGS = {
    "gap": "gaps",
    "flat": "flat stretches",
    "clipped": "clipping",
    "spike": "spikes",
    "not-finite": "NaN or infinity",
    "overlap": "records that disagree",
    "amplitude": "preprocess.reject_amplitude",
    "metadata": "a change of metadata",
    "slow-rate": "a sample rate too slow for the band",
}


def station_problems(config: Config, store: Store) -> dict[str, str]:
    ingest, coverage = store.read_state("ingest"), store.read_state("coverage").get("stations", {})
    listed = ingest.get("listed", [])
    problems = {}
    for station in sorted({*listed, *coverage}):
        noted = ingest.get("stations", {}).get(station, {}).get("problem")
        upstream = ingest.get("upstream", {}).get(station)
        found = _from_coverage(coverage.get(station, {}))
        if causes := [cause for cause in (noted, upstream) if cause] or [found] * bool(found):
            problems[station] = "; ".join(causes)
    return problems | {
        name: why
        for name, why in ingest.get("skipped", {}).items()
        if "/" not in name and name.count(".") == 1 and config.network.selects(name)
    }


def _from_coverage(summary: dict[str, Any]) -> str:
    rejected = summary.get("rejected", {})
    causes = ", ".join(f"{count} for {_MEANINGS[name]}" for name, count in rejected.items())
    if summary.get("last_data_s") is None:
        return "no data for its channels from any source"
    if not summary["windows"]:
        return f"every window was rejected ({causes or 'none is whole'})"
    return ""
