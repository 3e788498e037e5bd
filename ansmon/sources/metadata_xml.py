"""StationXML, a channel at a time, so that a broken one costs only itself.

ObsPy reads the responses, and each distinct one only once: a network repeats a few many times.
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
from ansmon.network.geometry import Position
from ansmon.network.inventory import ANY_CHANNEL, Epoch
from ansmon.network.response import Response
from ansmon.sources.metadata_listing import (
    Listing,
    channel_code,
    channel_position,
    checked_position,
)
from ansmon.sources.metadata_response import load_response

_PROLOG_CHARACTERS = 1 << 16
_PROLOG = re.compile(r"(?:\s+|<\?.*?\?>|<!--.*?-->)*+", re.DOTALL)
_NAMESPACE = "http://www.fdsn.org/xml/station/1"
_ONE_CHANNEL = (
    f'<FDSNStationXML xmlns="{_NAMESPACE}" schemaVersion="1.2"><Source/>'
    '<Created>2000-01-01T00:00:00</Created><Network code="N"><Station code="S">{place}<Site/>'
    '<Channel code="C" locationCode="">{place}<Depth>0</Depth>%b</Channel>'
    "</Station></Network></FDSNStationXML>"
).format(place="<Latitude>0</Latitude><Longitude>0</Longitude><Elevation>0</Elevation>")

_Responses = dict[bytes, tuple[Response | None, str]]


def check_prolog(text: str, name: str) -> None:
    """Refuse, from its first lines, XML that is not StationXML or could define entities."""
    root = _PROLOG.sub("", text[:_PROLOG_CHARACTERS], count=1)
    if re.match(r"<(!doctype\s+)?html", root, re.IGNORECASE):
        raise UsageError(f"{name} is a web page, not station metadata")
    if root.startswith("<!"):
        raise UsageError(f"{name} has a DOCTYPE, which StationXML never needs: remove it")
    if not re.match(r"<([\w.-]+:)?FDSNStationXML\b", root):
        raise UsageError(f"{name} is XML but not StationXML: convert it to StationXML")


def read_stationxml(text: str, name: str) -> Listing:
    check_prolog(text, name)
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
                *_response(channel.find("{*}Response"), responses),
            )
        except ValueError as error:
            listing.leave_out(station, code, error)
        else:
            listing.add(station, epoch)


def _number(element: Any, tag: str) -> float | None:
    text = element.findtext("{*}" + tag, "").strip()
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
    content = etree.tostring(element, with_tail=False)
    key = hashlib.sha256(content).digest()
    if key not in responses:
        responses[key] = load_response(lambda: _through_obspy(element, content))
    return responses[key]


def _through_obspy(element: Any, content: bytes) -> Any:
    import obspy

    # ObsPy would take an unreadable part of a pole or zero for 0.
    for part in element.iter("{*}Real", "{*}Imaginary"):
        float(part.text or "")
    document = io.BytesIO(_ONE_CHANNEL.encode() % content)
    return obspy.read_inventory(document, format="STATIONXML")[0][0][0].response
