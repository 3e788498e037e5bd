"""A block of stacked correlations: what the store hands to every measurement."""

from dataclasses import dataclass

import numpy as np

from ansmon.base.arrays import Array, Floats, Ints
from ansmon.network.geometry import Paths


@dataclass(frozen=True)
class Block:
    """Two-sided correlations of some pairs, with zero lag in the middle.

    `components` is VERTICAL or NINE. For a station with itself, R is north and T is east.
    """

    paths: Paths
    components: tuple[str, ...]
    data: Floats
    """[pair, component, lag]: the mean over windows, and zeros where there is none."""
    windows: Ints
    """[pair, component]"""
    sample_rate_hz: float

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, rows: slice | Array) -> "Block":
        return Block(
            self.paths[rows],
            self.components,
            self.data[rows],
            self.windows[rows],
            self.sample_rate_hz,
        )

    @property
    def lags_s(self) -> Floats:
        half = self.data.shape[-1] // 2
        return np.arange(-half, half + 1) / self.sample_rate_hz

    def component(self, name: str) -> tuple[Floats, Ints]:
        """One component's [pair, lag] data and its window counts."""
        column = self.components.index(name)
        return self.data[:, column], self.windows[:, column]


def component_name(component: str, single_station: bool) -> str:
    """A station with itself has no path, so its R and T are called N and E."""
    return component.translate(str.maketrans("RT", "NE")) if single_station else component


def stored_component(name: str) -> str:
    """The reverse of `component_name`."""
    return name.translate(str.maketrans("NE", "RT"))
