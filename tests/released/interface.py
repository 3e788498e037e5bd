"""What a program can rely on, as names and facts that are read from the product itself.

`python -m tests.released.interface` wrote `interface.json` with the code of commit 9dc57f0. Run it
again only for a release, and only while `test_interface.py` passes, so that the file only grows.
"""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
import numpy as np
import obspy
import requests
import xarray
from prometheus_client.parser import text_string_to_metric_families

import ansmon as api
from ansmon.cli.main import cli
from tests.support.commands import ansmon
from tests.support.networks import Fault, Network
from tests.support.stores import ANY_PORT, running, status, wait_until
from tests.support.surveys import Survey, save

FILE = Path(__file__).parent / "interface.json"


# Commands and Python. What they offer may grow, and what they require may shrink.


def _commands():
    context = click.Context(cli, **cli.context_settings)
    named = {f"ansmon {n}": cli.get_command(context, n) for n in cli.list_commands(context)}
    for name, command in ({"ansmon": cli} | named).items():
        # Not `get_params`, which keeps the help option of whichever context asked first.
        help_flags = command.get_help_option_names(click.Context(command, context))
        parameters = [*command.params, click.Option(help_flags, is_flag=True)]
        arguments = [p for p in parameters if isinstance(p, click.Argument)]
        options = [p for p in parameters if isinstance(p, click.Option)]
        labelled = {f"argument {n}: {p.name}": p for n, p in enumerate(arguments, 1)}
        yield name, labelled | {flag: p for p in options for flag in (*p.opts, *p.secondary_opts)}


def commands():
    def facts(label, parameter):
        takes_value = label.startswith("-") and not parameter.is_flag
        yield f"{label} VALUE" if takes_value else label
        if parameter.multiple or parameter.nargs == -1:
            yield f"{label} repeats"
        yield from (f"{label} = {choice}" for choice in getattr(parameter.type, "choices", ()))

    return {n: [fact for item in own.items() for fact in facts(*item)] for n, own in _commands()}


def commands_require():
    return {n: [label for label, p in own.items() if p.required] for n, own in _commands()}


def _callables():
    for name in api.__all__:
        if inspect.isfunction(thing := getattr(api, name)):
            yield name, inspect.signature(thing).parameters.values()
        else:
            for member, function in inspect.getmembers(thing, inspect.isfunction):
                if not member.startswith("_"):
                    yield f"{name}.{member}", [*inspect.signature(function).parameters.values()][1:]


def python():
    found = {}
    for name in api.__all__:
        if inspect.isclass(thing := getattr(api, name)):
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            members = {*dir(thing), *(field.name for field in fields)} - {*dir(Exception)}
            found[name] = sorted(
                m for m in members if not m.startswith("_") or m in ("__enter__", "__exit__")
            )
            found[name] += ["is an Exception"] * issubclass(thing, Exception)
    for name, parameters in _callables():
        found[name] = []
        for place, p in enumerate(parameters, 1):
            found[name] += [f"argument {place}: {p.name}"] * (p.kind < p.VAR_POSITIONAL)
            found[name] += [f"keyword {p.name}"] * (p.kind != p.POSITIONAL_ONLY)
            found[name] += [f"default {p.name} = {p.default!r}"] * (p.default is not p.empty)
    return found


def python_requires():
    def required(p):
        return p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)

    return {name: [p.name for p in parameters if required(p)] for name, parameters in _callables()}


# The config. Only the generator reads the settings' classes: the test tries each value in a file.

_EXAMPLES = {
    "store": {"path": "data", "keep_days": 90},
    "source files": {"path": "sds"},
    "source fdsn": {
        "url": "http://127.0.0.1:8080",
        "credentials_env": "FDSN_LOGIN",
        "credentials_file": "login.txt",
    },
    "source seedlink": {"url": "127.0.0.1:18000"},
    "network": {
        "channels": ["BH", "00.HH"],
        "inventory": "stations.xml",
        "start": "2025-01-01",
        "end": "2025.086",
        "max_distance_km": 300,
        "pairs": ["XX.S01_XX.*"],
    },
    "preprocess": {
        "sample_rate_hz": 5,
        "band_hz": [0.05, 0.3],
        "normalization_window_s": 20,
        "normalization_threshold": 3,
        "notch_hz": [0.036, 0.04],
        "reject_amplitude": 10,
    },
    "correlate": {"max_lag_s": 200},
    "quality": {"bands_hz": [[0.1, 0.2]]},
    "dispersion": {"periods_s": [5, 10], "velocity_km_s": [2, 4], "reference_curve": "curve.csv"},
    "monitor": {
        "reference": "2025-03-27/2025-04-03",
        "band_hz": [0.1, 0.3],
        "coda_s": [60, 200],
        "clock_limit_s": 0.2,
    },
    "imaging": {"cell_deg": 0.5, "region_deg": [5, 10, 44, 48], "smoothing_km": 50},
    "correction": {"station": "XX.S01", "start": "2025-01-01", "end": "2025-02-01"},
    "compute": {"workers": 2, "dask": "tcp://127.0.0.1:8786"},
}
_OTHER_FORMS = {"correlate.components": ["all"], "monitor.band_hz": [[[0.1, 0.2], [0.2, 0.4]]]}


def config_values():
    """{section: {key: values}}: its choices, else its default, else an example."""
    from ansmon.config.model import sections

    found = {}
    for name, section in sections():
        fields = dict(section.model_fields)
        name = f"source {fields.pop('kind').default}" if name == "source" else name
        for key, field in fields.items():
            if get_origin(field.annotation) is Literal:
                values = list(get_args(field.annotation))
            elif field.annotation is bool:
                values = [False, True]
            elif field.is_required() or field.default is None or key in _EXAMPLES.get(name, ()):
                values = [_EXAMPLES[name][key]]
            else:
                values = [field.default]
            found.setdefault(name, {})[key] = values + _OTHER_FORMS.get(f"{name}.{key}", [])
    return found


# What comes out of a store

_FAULTS = (
    Fault("XX.S03", clock_offset_s=1.5, start_day=3),
    Fault("XX.S04", gain=4, start_day=2, end_day=3),
)
_MONITOR = {"reference": "2025-01-01/2025-01-03", "window_days": 1, "coda_s": [50, 170]}
PAIR = "XX.S01_XX.S02"


def measured_store(folder):
    """Simulated, with just enough for maps, local profiles, dv/v, a fault and a past one."""
    network = Network(96, stations=6, aperture_km=180, local_power=0.02, faults=_FAULTS)
    network.write_sds(folder / "sds", [hour for hour in network.hours if hour % 24 < 8])
    gappy = folder / "sds/2025/XX/S06/LHZ.D/XX.S06.00.LHZ.D.2025.004"
    content = gappy.read_bytes()
    gappy.write_bytes(content[: 20 * 512] + content[21 * 512 :])  # for a rejected window
    config = network.write_config(
        folder,
        preprocess={"band_hz": [0.05, 0.35]},
        correlate={"max_lag_s": 250},
        stack={"rolling_days": [2]},
        dispersion={"periods_s": [5, 7, 10], "min_snr": 3, "min_wavelengths": 1},
        monitor=_MONITOR,
        imaging={"min_paths": 5, "cell_deg": 0.5},
        http=ANY_PORT,
    )
    ansmon("backfill", "-c", config)
    ansmon("measure", "-c", config)
    return config


def _two_station_status(folder):
    """Only without a majority is a fault a pair's."""
    fault = Fault("XX.S02", clock_offset_s=1.5, start_day=2)
    network = Network(72, stations=2, aperture_km=100, local_power=0.02, faults=(fault,))
    network.write_sds(folder / "sds", [hour for hour in network.hours if hour % 24 < 8])
    config = network.write_config(
        folder, correlate={"components": ["ZZ"]}, monitor=_MONITOR, imaging={"enabled": False}
    )
    ansmon("backfill", "-c", config)
    ansmon("measure", "-c", config)
    return status(config)


def _choices(command, argument):
    prefix = f"argument 1: {argument} = "
    facts = commands()[f"ansmon {command}"]
    return [fact.removeprefix(prefix) for fact in facts if fact.startswith(prefix)]


def _columns(text):
    return text.partition("\n")[0].strip().split(",")


def exports(config):
    folder, found = config.parent, {}
    for kind in _choices("export", "kind"):
        if kind != "stacks":
            found[kind] = _columns(ansmon("export", kind, "-", "-c", config).stdout)
    for kind in ("maps", "model"):
        ansmon("export", kind, folder / f"{kind}.nc", "-c", config)
        with xarray.open_dataset(folder / f"{kind}.nc") as grids:
            found[f"{kind}.nc"] = sorted(grids.variables)
    ansmon("export", "stacks", folder / "sac", "-c", config)
    found["stacks"] = sorted(path.name for path in folder.glob(f"sac/{PAIR}*"))
    header = obspy.read(folder / f"sac/{PAIR}.ZZ.sac")[0].stats.sac
    found["stacks header"] = sorted(name for name in header if not name.startswith("internal"))
    return found


def tools(config):
    """The columns of the commands that need no store."""
    folder = config.parent / "tools"
    ansmon("export", "stacks", folder, "-c", config)
    paths, misfits = save(Survey(10).paths(), folder / "paths.csv"), folder / "misfits.csv"
    curve = folder / "curve.csv"
    ansmon("export", "dispersion", curve, "-c", config)
    events = [folder / "a.mseed", folder / "b.mseed"]
    for path in events:
        samples = np.random.default_rng(0).normal(size=200).astype(np.float32)
        header = {"network": "XX", "station": "A", "channel": "BHZ", "sampling_rate": 20}
        obspy.Trace(samples, header).write(path, "MSEED")
    calls = {
        "ftan": [folder / f"{PAIR}.ZZ.sac"],
        "tomo": [paths, "-", "--residuals", misfits],
        "tomo --anisotropy": [paths, "-"],
        "invert": [curve, "-"],
        "invert --radial-anisotropy": [curve, "-"],
        "match": events,
        "match --families": events,
    }
    found = {call: _columns(ansmon(*call.split(), *rest).stdout) for call, rest in calls.items()}
    return found | {"tomo --residuals": _columns(misfits.read_text())}


_NAMED_BY_DATA = (
    *("sources", "skipped", "stations", "stations.*.rejected", "stations.*.rejected_horizontal"),
    *("quality.stacks", "quality.stacks.*", "quality.stations"),
    *("monitor.stations", "monitor.own_references"),
    *("dispersion.components", "dispersion.components.*.rejected"),
)


def _keys(value, path=""):
    """Such as `stations.*.snr` and `monitor.faults[].kind`."""
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            own = f"{path}.{'*' if path in _NAMED_BY_DATA else key}".lstrip(".")
            yield own
            yield from _keys(item, own)


def _metrics(text):
    found = {}
    for family in text_string_to_metric_families(text):
        if not family.samples:
            found[family.name] = []
        for sample in family.samples:
            # As one fact, since a further label would split the series that a query expects.
            found[sample.name] = [family.type, f"labels: {', '.join(sorted(sample.labels))}"]
    return found


def served(config):
    """The routes, the status and the metrics of a daemon that has run all of its tasks."""
    paths = [
        *("", "earth", "station/XX.S03", f"pair/{PAIR}"),
        *("metrics", "healthz", "readyz", "api/v1/status"),
        *(f"figure/{kind}.csv" for kind in _choices("plot", "kind")),
        *(f"figure/clock.{form}" for form in ("png", "svg", "pdf")),
    ]
    with running(config) as daemon, requests.Session() as session:
        session.trust_env = False

        def get(path):
            """A busy page asks its visitors to try again."""
            for _ in range(10):
                reply = session.get(daemon.url + path, timeout=120)
                if reply.status_code != 503:
                    break
            return reply

        def all_have_run():
            tasks = get("api/v1/status").json()["daemon"]["tasks"].values()
            return all(task["last_success_s"] or task["failures"] for task in tasks)

        wait_until(all_have_run)
        replies, printed = {path: get(path) for path in paths}, status(config)
    routes = {}
    for path, reply in replies.items():
        routes[f"/{path}"] = [str(reply.status_code), reply.headers["Content-Type"].split(";")[0]]
        if path.endswith(".csv"):
            routes[f"/{path}"] += [f"column {name}" for name in _columns(reply.text)]
    keys = {
        "status --json": {*_keys(printed), *_keys(_two_station_status(config.parent / "two"))},
        "/api/v1/status": {*_keys(replies["api/v1/status"].json())},
    }
    return {
        "routes": routes,
        "status": {name: sorted(found) for name, found in keys.items()},
        "metrics": _metrics(replies["metrics"].text),
    }


def main():
    with tempfile.TemporaryDirectory() as folder:
        config = measured_store(Path(folder))
        found = {
            "commands": commands(),
            "commands_require": commands_require(),
            "python": python(),
            "python_requires": python_requires(),
            "config": config_values(),
            "exports": exports(config),
            "tools": tools(config),
            **served(config),
        }
    assert all("200" in facts for facts in found["routes"].values()), found["routes"]
    assert all(found["metrics"].values()), "a metric has no sample, so its labels are unknown"
    FILE.write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    main()
