"""The `[[source]]` sections of config.toml."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import SplitResult, urlsplit

from pydantic import Field, field_validator, model_validator

from ansmon.base.errors import suggest
from ansmon.base.settings import Settings

DATA_CENTRES = {
    "AUSPASS": "https://auspass.edu.au",
    "BGR": "https://eida.bgr.de",
    "BGS": "https://eida.bgs.ac.uk",
    "EARTHSCOPE": "https://service.earthscope.org",
    "EPOSFR": "https://seisdata.epos-france.fr",
    "ETH": "https://eida.ethz.ch",
    "GEOFON": "https://geofon.gfz.de",
    "GEONET": "https://service.geonet.org.nz",
    "GFZ": "https://geofon.gfz.de",
    "ICGC": "https://ws.icgc.cat",
    "IGN": "https://fdsnws.sismologia.ign.es",
    "INGV": "https://webservices.ingv.it",
    "IPGP": "https://ws.ipgp.fr",
    "IRIS": "https://service.earthscope.org",
    "KNMI": "https://rdsa.knmi.nl",
    "KOERI": "https://eida.koeri.boun.edu.tr",
    "LMU": "https://erde.geophysik.uni-muenchen.de",
    "NCEDC": "https://service.ncedc.org",
    "NIEP": "https://eida-sc3.infp.ro",
    "NOA": "https://eida.gein.noa.gr",
    "NRCAN": "https://earthquakescanada.nrcan.gc.ca",
    "ODC": "https://www.orfeus-eu.org",
    "ORFEUS": "https://www.orfeus-eu.org",
    "RASPISHAKE": "https://data.raspberryshake.org",
    "RESIF": "https://ws.resif.fr",
    "SCEDC": "https://service.scedc.caltech.edu",
    "TEXNET": "http://rtserve.beg.utexas.edu",
    "UIB-NORSAR": "https://eida.geo.uib.no",
    "USP": "https://sismo.iag.usp.br",
}
"""Short names, as ObsPy spells them."""

_SEEDLINK_PORT = 18000
_SEEDLINK_TLS_PORT = 18500


class FilesSettings(Settings):
    """Waveform files on this machine."""

    kind: Literal["files"] = "files"
    path: Path
    """An SDS tree or any folder of miniSEED or SAC files."""

    @property
    def name(self) -> str:
        return f"files:{self.path}"


class FdsnSettings(Settings):
    """A data centre's FDSN web services."""

    kind: Literal["fdsn"] = "fdsn"
    url: str
    """The address before `/fdsnws`, or a data centre's short name such as `GEOFON`."""
    connections: int = Field(default=4, ge=1, le=32)
    """The most requests open at a time, over all workers of one machine."""
    timeout_s: float = Field(default=300, gt=0, le=86400)
    """The longest that one request may take, from connecting to its last byte."""
    credentials_env: str | None = Field(default=None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
    """The name of an environment variable that holds `user:password`, for restricted data."""
    credentials_file: Path | None = None
    """A file that holds `user:password` or an EIDA token, for restricted data."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        url = url.strip()
        if "@" in url:
            raise ValueError(
                "the address holds credentials: move them to credentials_file or credentials_env"
            )
        if url.upper() in DATA_CENTRES:
            return url.upper()
        if url.replace("-", "").isalnum():
            raise ValueError(f"unknown data centre: {suggest(url.upper(), DATA_CENTRES)}")
        _split(url, ("http", "https"), "https://host or a data centre's short name")
        return url.partition("/fdsnws/")[0].rstrip("/").removesuffix("/fdsnws")

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        if self.credentials_env and self.credentials_file:
            raise ValueError("give credentials_env or credentials_file, not both")
        return self

    @property
    def base_url(self) -> str:
        return DATA_CENTRES.get(self.url, self.url)

    @property
    def name(self) -> str:
        return f"fdsn:{self.url.split('://')[-1]}"


class Address(NamedTuple):
    host: str
    port: int
    tls: bool


class SeedLinkSettings(Settings):
    """A SeedLink server, version 3 or 4."""

    kind: Literal["seedlink"] = "seedlink"
    url: str
    """`host:port`; the port is 18000 if left out. Port 18500, or `tls://host:port`, uses TLS."""
    timeout_s: float = Field(default=600, gt=0, le=86400)
    """Reconnect after this long without a packet. Keep it above the length of a record."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("the address holds credentials: give only host:port")
        _seedlink_address(url.strip())
        return url.strip()

    @property
    def address(self) -> Address:
        return _seedlink_address(self.url)

    @property
    def name(self) -> str:
        host, port, _ = self.address
        return f"seedlink:[{host}]:{port}" if ":" in host else f"seedlink:{host}:{port}"


SourceSettings = Annotated[
    FilesSettings | FdsnSettings | SeedLinkSettings, Field(discriminator="kind")
]


def _seedlink_address(url: str) -> Address:
    form = "host:port or tls://host:port"
    parts = _split(url if "://" in url else f"seedlink://{url}", ("seedlink", "tls"), form)
    if parts.path.strip("/"):
        raise ValueError(f"write the address as {form}")
    port = parts.port or (_SEEDLINK_TLS_PORT if parts.scheme == "tls" else _SEEDLINK_PORT)
    return Address(str(parts.hostname), port, parts.scheme == "tls" or port == _SEEDLINK_TLS_PORT)


def _split(url: str, schemes: tuple[str, ...], form: str) -> SplitResult:
    """The message never repeats the address, which might hold a secret."""
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna")
        plain = url.isprintable() and not set(url) & set(" ?#\\")
        if plain and parts.scheme in schemes and host and parts.port != 0:
            return parts
    except ValueError:
        pass
    raise ValueError(f"write the address as {form}")
