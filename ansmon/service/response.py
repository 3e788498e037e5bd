"""An answer to an HTTP request."""

from typing import NamedTuple

TEXT = "text/plain; charset=utf-8"


class Response(NamedTuple):
    status: int
    content_type: str
    body: bytes
    headers: tuple[tuple[str, str], ...] = ()


def refusal(status: int, reason: str) -> Response:
    headers = (("Retry-After", "5"),) if status == 503 else ()
    return Response(status, TEXT, f"{reason}\n".encode(), headers)
