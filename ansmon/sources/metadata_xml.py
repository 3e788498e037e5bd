"""StationXML, a channel at a time, so that a broken one costs only itself.

Each distinct response is read only once: a network repeats a few many times.
"""

import hashlib
import io
import math
import re
from typing import Any

from lxml import etree  # type: ignore[import-untyped]

from ansmon.base.errors import UsageError
from ansmon.base.text import printable
from ansmon.base.times import parse_time
from ansmon.network.filters import Filter
from ansmon.network.geometry import Position
from ansmon.network.inventory import ANY_CHANNEL, Epoch
from ansmon.network.response import Response
from ansmon.sources.metadata_listing import (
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

_PROLOG_CHARACTERS = 1 << 16
_PROLOG = re.compile(r"(?:\s+|<\?.*?\?>|<!--.*?-->)*+", re.DOTALL)
_FILTER_TAGS = ("{*}PolesZeros", "{*}Coefficients", "{*}FIR", "{*}ResponseList", "{*}Polynomial")

_Responses = dict[bytes, tuple[Response | None, str]]


def _check_prolog(text: str, name: str) -> None:
    """Refuse, from its first lines, XML that is not StationXML or could define entities."""
    root = _PROLOG.sub("", text[:_PROLOG_CHARACTERS], count=1)
    if re.match(r"<(!doctype\s+)?html", root, re.IGNORECASE):
        raise UsageError(f"{name} is a web page, not station metadata")
    if root.startswith("<!"):
        raise UsageError(f"{name} has a DOCTYPE, which StationXML never needs: remove it")
    if not re.match(r"<([\w.-]+:)?FDSNStationXML\b", root):
        raise UsageError(f"{name} is XML but not StationXML: convert it to StationXML")


def read_stationxml(text: str, name: str) -> Listing:
    _check_prolog(text, name)
    listing = Listing()
    responses: _Responses = {}
    # Without `huge_tree`, libxml2 refuses nesting beyond 256 levels and texts beyond 10 MB.
    stations = etree.iterparse(
        io.BytesIO(text.lstrip().encode()),
        tag="{*}Station",
        encoding="utf-8",
        resolve_entities=False,
        remove_blank_text=True,
        remove_comments=True,
        remove_pis=True,
    )
    try:
        for _, station in stations:
            if etree.QName(station.getparent()).localname == "Network":
                _read_station(station, listing, responses)
                station.clear()
    except (etree.XMLSyntaxError, ValueError) as error:
        reason = printable(getattr(error, "msg", str(error)), 150)
        raise UsageError(f"{name} is damaged or cut short ({reason})") from None
    return listing


def _read_station(element: Any, listing: Listing, responses: _Responses) -> None:
    station = f"{element.getparent().get('code', '').strip()}.{element.get('code', '').strip()}"
    channels = [channel for channel in element.iterfind("{*}Channel") if channel.attrib]
    for channel in channels or [element]:
        code = ANY_CHANNEL
        if channels:
            code = channel_code(channel.get("locationCode", ""), channel.get("code", ""))
        try:
            epoch = Epoch(
                code,
                channel_position(_position(channel), _position(element)),
                _time_s(channel.get("startDate") or element.get("startDate"), -math.inf),
                _time_s(channel.get("endDate") or element.get("endDate"), math.inf),
                _number(channel, "SampleRate"),
                _number(channel, "Azimuth"),
                _number(channel, "Dip"),
                *_response(_child(channel, "Response"), responses),
            )
        except ValueError as error:
            listing.leave_out(station, code, error)
        else:
            listing.add(station, epoch)


def _number(element: Any, tag: str) -> float | None:
    text = _text(element, tag)
    try:
        return float(text) if text else None
    except ValueError:
        raise ValueError(f"its {tag} is {text[:40]!r}, not a number") from None


def _position(element: Any) -> Position | None:
    return checked_position(*(_number(element, t) for t in ("Latitude", "Longitude", "Elevation")))


def _time_s(text: str | None, default_s: float) -> float:
    return parse_time(text).timestamp() if text else default_s


def _response(element: Any, responses: _Responses) -> tuple[Response | None, str]:
    if element is None or not len(element):
        return None, ""
    key = hashlib.sha256(etree.tostring(element, with_tail=False)).digest()
    if key not in responses:
        responses[key] = load_response(lambda: _raw_response(element))
    return responses[key]


def _raw_response(element: Any) -> RawResponse:
    stages = [_raw_stage(stage) for stage in element.iterchildren("{*}Stage") if len(stage)]
    overall = _child(element, "InstrumentSensitivity")
    if overall is None:
        return stages, None
    unit = _text(overall, "InputUnits", "Name")
    return stages, Sensitivity(_value(overall, "Value"), _value(overall, "Frequency"), unit)


def _raw_stage(stage: Any) -> RawStage:
    description = next(stage.iterchildren(*_FILTER_TAGS), None)
    try:
        number = int(stage.get("number", ""))
    except ValueError:
        raise UnusableError("has a stage without a number") from None
    return RawStage(
        number,
        _text(description, "InputUnits", "Name"),
        None if description is None else _filter(description),
        _value(stage, "StageGain", "Value"),
        _value(stage, "StageGain", "Frequency"),
        _value(stage, "Decimation", "InputSampleRate"),
        _value(stage, "Decimation", "Factor"),
        _value(stage, "Decimation", "Correction"),
    )


def _filter(element: Any) -> Filter | Polynomial | None:
    def texts(tag: str) -> list[str | None]:
        return [child.text for child in element.iterchildren("{*}" + tag)]

    def rows(tag: str, *columns: str) -> list[tuple[float, ...]]:
        children = element.iterchildren("{*}" + tag)
        return [numbers(_text(child, column) or None for column in columns) for child in children]

    match etree.QName(element).localname:
        case "PolesZeros":
            return poles_zeros(
                _text(element, "PzTransferFunctionType"),
                [complex(*parts) for parts in rows("Zero", "Real", "Imaginary")],
                [complex(*parts) for parts in rows("Pole", "Real", "Imaginary")],
                _value(element, "NormalizationFactor"),
                _value(element, "NormalizationFrequency"),
            )
        case "Coefficients":
            kind = _text(element, "CfTransferFunctionType")
            return rational(kind, texts("Numerator"), texts("Denominator"))
        case "FIR":
            return fir(_text(element, "Symmetry"), texts("NumeratorCoefficient"))
        case "ResponseList":
            return response_list(rows("ResponseListElement", "Frequency", "Amplitude", "Phase"))
    return Polynomial(numbers(texts("Coefficient")))


def _child(element: Any, *path: str) -> Any:
    for tag in path:
        if element is not None:
            element = next(element.iterchildren("{*}" + tag), None)
    return element


def _text(element: Any, *path: str) -> str:
    found = _child(element, *path)
    return "" if found is None else (found.text or "").strip()


def _value(element: Any, *path: str) -> float | None:
    text = _text(element, *path)
    return numbers([text])[0] if text else None
