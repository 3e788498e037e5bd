"""Ambient-noise correlation for seismic networks. This is the whole public Python API."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ansmon.report.api import AnsmonError, Correlation, Stack, Store, open_store

__all__ = ["AnsmonError", "Correlation", "Stack", "Store", "open_store"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts quickly.
    if name not in __all__:
        raise AttributeError(f"module 'ansmon' has no attribute {name!r}")
    from ansmon.report import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return list(__all__)
