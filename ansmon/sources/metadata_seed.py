"""Dataless SEED and RESP, through ObsPy, in parts small enough that a broken one costs little."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ansmon.base.errors import UsageError
from ansmon.base.text import printable
from ansmon.network.filters import Filter
from ansmon.network.geometry import Position
from ansmon.network.inventory import ANY_CHANNEL, Epoch
from ansmon.network.response import Response
from ansmon.sources.metadata_listing import (
    NOWHERE,
    Listing,
    channel_code,
    channel_position,
    checked_position,
)
from ansmon.sources.metadata_response import (
    Polynomial,
    RawResponse,
    RawStage,
    Sensitivity,
    UnusableError,
    fir,
    load_response,
    numbers,
    poles_zeros,
    rational,
    response_list,
)

_STATION, _STATION_COMMENT, _CHANNEL = 50, 51, 52
_RESPONSE_REFERENCE = 60  # ObsPy keeps none of its fields


def read_dataless(content: bytes, name: str) -> Listing:
    headers, stations = _split_volume(content, name)
    listing = Listing()
    # A volume's dictionaries can be long, so they are read again per station only after a failure.
    if _read_volume(headers + b"".join(stations), listing):
        listing = Listing()
        for number, records in enumerate(stations, 1):
            if failure := _read_volume(headers + records, listing):
                code = records[15:20].decode("latin-1").strip()
                reason = printable(f"{code} cannot be read ({failure})")
                listing.problems[f"{name}, station {number}"] = reason
    if not listing.epochs:
        reason = next(iter(listing.problems.values()), "it lists no station")
        raise UsageError(f"{name} is not usable dataless SEED: {reason}")
    return listing


class _EndlessLoopGuard(dict[int, list[Any]]):
    """ObsPy reads no field of a blockette without a length, and so files it here for ever."""

    def setdefault(self, key: int, default: list[Any], /) -> list[Any]:
        filed = super().setdefault(key, default)
        if filed and key != _RESPONSE_REFERENCE and not hasattr(filed[-1], "blockette_type"):
            raise ValueError(f"a blockette {key} has no length")
        return filed


def _read_volume(content: bytes, listing: Listing) -> str:
    """Add a volume's stations to the listing. Gives the reason if that fails."""
    from obspy.io.xseed import Parser

    try:
        parser = Parser()
        parser.blockettes = _EndlessLoopGuard()
        with _quiet_obspy():
            parser.read(io.BytesIO(content))
        for blockettes in parser.stations:
            _read_station(parser, blockettes, listing)
    except Exception as error:  # ObsPy raises every kind, bare Exception included
        return str(error) or type(error).__name__
    return ""


def _split_volume(content: bytes, name: str) -> tuple[bytes, list[bytes]]:
    """The volume's and the dictionaries' records, and those of each station."""
    exponent = content[19:21].strip()
    if not exponent.isdigit() or not 8 <= int(exponent) <= 16:
        raise UsageError(f"{name} is not usable dataless SEED: it gives no record length")
    length = 1 << int(exponent)
    if len(content.rstrip(b"\r\n")) % length and len(content) % length:
        raise UsageError(f"{name} is cut short: it ends within a record")
    parts: list[list[bytes]] = [[]]
    for offset in range(0, len(content) - length + 1, length):
        record = content[offset : offset + length]
        if record[6:11] == b"S 050":
            parts.append([])
        if record[6:7] in b"VAS":
            parts[-1].append(record)
    return b"".join(parts[0]), [b"".join(part) for part in parts[1:]]


def _read_station(parser: Any, blockettes: list[Any], listing: Listing) -> None:
    head = blockettes[0]
    station = f"{head.network_code.strip()}.{head.station_call_letters.strip()}"
    channels: list[list[Any]] = []
    for blockette in blockettes:
        if blockette.id == _CHANNEL:
            channels.append([])
        if channels and blockette.id not in (_STATION, _STATION_COMMENT):
            channels[-1].append(blockette)
    if not channels:
        span_s = _span_s(head.start_effective_date, head.end_effective_date)
        listing.add(station, Epoch(ANY_CHANNEL, channel_position(None, _position(head)), *span_s))
    for channel in channels:
        first = channel[0]
        code = channel_code(first.location_identifier, first.channel_identifier)
        try:
            epoch = Epoch(
                code,
                channel_position(_position(first), _position(head)),
                *_span_s(first.start_date, first.end_date),
                first.sample_rate,
                first.azimuth,
                first.dip,
                *_load(partial(parser.get_response_for_channel, channel, code)),
            )
        except (ValueError, AttributeError) as error:
            listing.leave_out(station, code, error)
        else:
            listing.add(station, epoch)


def _position(blockette: Any) -> Position | None:
    return checked_position(blockette.latitude, blockette.longitude, blockette.elevation)


def _span_s(start: Any, end: Any) -> tuple[float, float]:
    return start.timestamp if start else -math.inf, end.timestamp if end else math.inf


def read_resp(text: str, name: str) -> Listing:
    """The epochs have no position, azimuth or dip: RESP does not give them."""
    listing = Listing()
    for line_number, header, stages in _split_resp(text):
        try:
            with _quiet_obspy():
                network = _parse_resp(header)[0]
            channel = network[0][0]
        except Exception as error:  # ObsPy raises every kind, bare Exception included
            listing.problems[f"{name}, line {line_number}"] = printable(
                f"the channel's codes or dates cannot be read ({error})"
            )
            continue
        response, problem = _load(partial(_resp_response, header + stages))
        epoch = Epoch(
            channel_code(channel.location_code, channel.code),
            NOWHERE,
            *_span_s(channel.start_date, channel.end_date),
            rate_hz=_resp_rate_hz(stages),
            response=response,
            response_problem=problem,
        )
        listing.add(f"{network.code}.{network[0].code}", epoch)
    if not listing.epochs:
        reason = next(iter(listing.problems.values()), "it lists no channel")
        raise UsageError(f"{name} is not a usable RESP file: {reason}")
    return listing


def _split_resp(text: str) -> Iterator[tuple[int, str, str]]:
    """For each channel epoch: its line number, its station and channel lines, and the rest."""
    parts = re.split(r"(?m)((?:^B05[02]F.*\n)+)", text + "\n")
    line_number = 1 + parts[0].count("\n")
    station = ""
    for header, stages in zip(parts[1::2], parts[2::2], strict=True):
        station = "".join(re.findall(r"(?m)^B050F.*\n", header)) or station
        if channel := "".join(re.findall(r"(?m)^B052F.*\n", header)):
            yield line_number, station + channel, stages
        line_number += header.count("\n") + stages.count("\n")


def _parse_resp(text: str) -> Any:
    import obspy

    return obspy.read_inventory(
        io.BytesIO(text.encode()), format="RESP", skip_invalid_responses=False
    )


def _resp_response(text: str) -> Any:
    return _parse_resp(text)[0][0][0].response


def _resp_rate_hz(stages: str) -> float | None:
    """The last stage's output rate. ObsPy rounds it to a whole number."""
    decimations = re.findall(r"(?m)^B057F04[^:\n]*: *(\S+).*\nB057F05[^:\n]*: *(\S+)", stages)
    try:
        rate_hz, factor = decimations[-1]
        return float(rate_hz) / float(factor)
    except (IndexError, ValueError, ZeroDivisionError):
        return None


@contextmanager
def _quiet_obspy() -> Iterator[None]:
    """What ObsPy warns of is either harmless or reported as a problem."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="obspy")
        yield


def _load(read: Callable[[], Any]) -> tuple[Response | None, str]:
    return load_response(partial(_raw_response, read))


def _raw_response(read: Callable[[], Any]) -> RawResponse:
    try:
        with _quiet_obspy():
            theirs = read()
    except Exception as error:  # ObsPy raises every kind, bare Exception included
        raise UnusableError(f"cannot be read ({error})") from None
    if theirs is None:
        return [], None
    stages = [
        RawStage(
            stage.stage_sequence_number,
            stage.input_units,
            _filter(stage),
            stage.stage_gain,
            stage.stage_gain_frequency,
            stage.decimation_input_sample_rate,
            stage.decimation_factor,
            stage.decimation_correction,
        )
        for stage in theirs.response_stages
    ]
    overall = theirs.instrument_sensitivity
    return stages, overall and Sensitivity(overall.value, overall.frequency, overall.input_units)


def _filter(stage: Any) -> Filter | Polynomial | None:
    if hasattr(stage, "approximation_type"):
        return Polynomial(numbers(stage.coefficients))
    if hasattr(stage, "poles"):
        normalization = stage.normalization_factor, stage.normalization_frequency
        return poles_zeros(
            stage.pz_transfer_function_type, stage.zeros, stage.poles, *normalization
        )
    if hasattr(stage, "response_list_elements"):
        rows = stage.response_list_elements
        return response_list((row.frequency, row.amplitude, row.phase) for row in rows)
    if hasattr(stage, "symmetry"):
        return fir(stage.symmetry, stage.coefficients)
    if hasattr(stage, "numerator"):
        return rational(stage.cf_transfer_function_type, stage.numerator, stage.denominator)
    return None
