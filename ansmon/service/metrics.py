"""The Prometheus metrics, each a view of the status."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ansmon.base.times import DAY_S
from ansmon.measure.monitor_settings import FAULT_KINDS
from ansmon.noise.outcomes import Outcome
from ansmon.report.status import Status

Samples = Iterable[Sequence[Any]]
"""Each is its label values and then its value. One whose value is None is left out."""


@dataclass(frozen=True)
class Definition:
    name: str
    labels: tuple[str, ...]
    help: str
    samples: Callable[[Status], Samples]


def _by_station(key: str) -> Callable[[Status], Samples]:
    return lambda status: ((name, row[key]) for name, row in status["stations"].items())


def _by_task(key: str) -> Callable[[Status], Samples]:
    return lambda status: ((name, row[key]) for name, row in status["daemon"]["tasks"].items())


def _of_daemon(key: str) -> Callable[[Status], Samples]:
    return lambda status: [(status["daemon"].get(key),)]


def _faults(status: Status) -> Samples:
    for name, row in status["stations"].items():
        yield from ((name, kind, kind in row["faults"]) for kind in FAULT_KINDS)


def _rejected(status: Status) -> Samples:
    for name, row in status["stations"].items():
        counts = Counter(row["rejected"]) | Counter(row["rejected_horizontal"])
        yield from ((name, outcome, count) for outcome, count in counts.items())


def _converged(status: Status) -> Samples:
    for stack, components in status["quality"].get("stacks", {}).items():
        for component, row in components.items():
            yield component, stack, row["converged"] / row["pairs"] if row["pairs"] else None


def _velocity_change(status: Status) -> Samples:
    for row in status["monitor"].get("velocity_change", []):
        if row["dvv_percent"] is not None:
            yield row["scope"], row["method"], row["band_hz"], row["dvv_percent"] / 100


def _windows(status: Status) -> Samples:
    labels = (outcome.label for outcome in Outcome if outcome != Outcome.NO_DATA)
    return ((label, status["windows"].get(label, 0)) for label in labels)


METRICS = (
    Definition(
        "ansmon_station_last_data_timestamp_seconds",
        ("station",),
        "When the station's newest sample was taken, in seconds since 1970.",
        _by_station("last_data_s"),
    ),
    Definition(
        "ansmon_station_completeness_ratio",
        ("station",),
        "Share of the store's newest 24 hours for which the station has samples.",
        _by_station("completeness"),
    ),
    Definition(
        "ansmon_station_snr",
        ("station",),
        "Median signal-to-noise ratio of the station's pairs.",
        _by_station("snr"),
    ),
    Definition(
        "ansmon_station_clock_offset_seconds",
        ("station",),
        "How far the station's clock runs ahead, after corrections.",
        _by_station("clock_offset_s"),
    ),
    Definition(
        "ansmon_station_fault",
        ("station", "kind"),
        "1 while the station has this fault: clock, polarity, orientation, gain or dead.",
        _faults,
    ),
    Definition(
        "ansmon_station_skipped",
        ("station",),
        "1 while the station gives no windows, for a reason that the status names.",
        lambda status: ((name, bool(row["problem"])) for name, row in status["stations"].items()),
    ),
    Definition(
        "ansmon_station_rejected_windows",
        ("station", "outcome"),
        "Windows of the store's newest week that lost the vertical or the horizontals, by cause.",
        _rejected,
    ),
    Definition(
        "ansmon_skipped_inputs",
        (),
        "Files, metadata and corrections that the status names as left out, wholly or in part.",
        lambda status: [(len(status["skipped"]),)],
    ),
    Definition(
        "ansmon_pair_snr",
        ("pair", "component", "stack"),
        "Signal-to-noise ratio of a pair's stack. http.max_pair_series caps the series.",
        lambda status: status["pair_snr"],
    ),
    Definition(
        "ansmon_pairs_converged_ratio",
        ("component", "stack"),
        "Share of the pairs that have converged.",
        _converged,
    ),
    Definition(
        "ansmon_velocity_change_ratio",
        ("scope", "method", "band_hz"),
        "The latest dv/v against the reference; 0.001 is 0.1 % faster.",
        _velocity_change,
    ),
    Definition(
        "ansmon_windows_total",
        ("outcome",),
        "Station windows processed since the store was made: accepted, or why they were not.",
        _windows,
    ),
    Definition(
        "ansmon_source_up",
        ("source",),
        "1 if the source answered when it was last used.",
        lambda status: ((name, row["up"]) for name, row in status["sources"].items()),
    ),
    Definition(
        "ansmon_task_last_success_timestamp_seconds",
        ("task",),
        "When the task last succeeded or found nothing to do, in seconds since 1970.",
        _by_task("last_success_s"),
    ),
    Definition(
        "ansmon_task_duration_seconds",
        ("task",),
        "How long the task's latest run took.",
        _by_task("duration_s"),
    ),
    Definition(
        "ansmon_task_failures_total",
        ("task",),
        "Runs of the task that failed since the daemon started.",
        _by_task("failures"),
    ),
    Definition(
        "ansmon_backlog_seconds",
        (),
        "Length of the days that wait to be correlated, or to be fetched again after a failure.",
        lambda status: [(status["store"]["pending_days"] * DAY_S,)],
    ),
    Definition(
        "ansmon_config_reload_failed",
        (),
        "1 if the latest reload was refused, so that an older config is in use.",
        lambda status: [(bool(status["daemon"]["config_problem"]),)],
    ),
    Definition(
        "ansmon_disk_free_bytes",
        (),
        "Room left on the file system that holds the store.",
        _of_daemon("disk_free_bytes"),
    ),
    Definition(
        "ansmon_disk_size_bytes",
        (),
        "Size of the file system that holds the store.",
        _of_daemon("disk_size_bytes"),
    ),
)


class _Fixed(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        for metric in METRICS:
            kind = CounterMetricFamily if metric.name.endswith("_total") else GaugeMetricFamily
            family = kind(metric.name, metric.help, labels=metric.labels)
            for *labels, value in metric.samples(self._status):
                if value is not None:
                    family.add_metric(labels, float(value))
            yield family


def render_metrics(status: Status, pair_snr: Samples) -> bytes:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Fixed(status | {"pair_snr": pair_snr}))
    return generate_latest(registry)
