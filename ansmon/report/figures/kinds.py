"""Every kind of figure. Nothing here is slow to import: the drawing code is named, not loaded."""

from typing import Literal, NamedTuple

FORMATS = ("png", "pdf", "svg")


class Kind(NamedTuple):
    """`module` has `<name>_table(view) -> Table` and `draw_<name>(figure, table, view)`.

    The latter draws on the figure that it is given, or returns one of a size that suits it better.
    """

    module: str
    title: str
    summary: str
    """One line, for `plot --help` and under the title on the page."""
    choices: tuple[str, ...]
    """The fields of a Choice, beside the stack, that change it."""
    sources: tuple[str, ...]
    """What it is made from: `stack`, or the names of tasks."""
    needs: Literal["", "station", "pair"] = ""


_TRACES = ("component", "band_hz")

KINDS = {
    "map": Kind(
        "network",
        "Paths",
        "Stations, and their paths coloured by SNR.",
        ("station", *_TRACES),
        ("stack", "quality", "monitor"),
    ),
    "record-section": Kind(
        "network",
        "Record section",
        "Correlations against distance, with velocity lines.",
        ("station", *_TRACES),
        ("stack",),
    ),
    "convergence": Kind(
        "network",
        "Convergence",
        "The share of pairs that had converged by each date.",
        (),
        ("quality",),
    ),
    "completeness": Kind(
        "stations", "Completeness", "How much of each day each station gave.", (), ("coverage",)
    ),
    "dispersion": Kind(
        "waves",
        "Dispersion",
        "Every accepted group and phase velocity curve.",
        ("station", "component"),
        ("dispersion",),
    ),
    "dvv": Kind(
        "change",
        "Velocity change",
        "dv/v against the reference. Above zero is faster.",
        ("station", "pair", "component"),
        ("monitor",),
    ),
    "directions": Kind(
        "waves",
        "Noise direction",
        "Where the noise comes from, by season.",
        ("band_hz",),
        ("monitor",),
    ),
    "windows": Kind(
        "stations",
        "Windows",
        "Each day's windows: used, or why they were rejected.",
        ("station",),
        ("coverage",),
        "station",
    ),
    "clock": Kind(
        "change",
        "Clock",
        "The clock's offset by date. Above zero it runs ahead.",
        ("station",),
        ("monitor",),
        "station",
    ),
    "orientation": Kind(
        "change",
        "Orientation",
        "The horizontals' true azimuth minus the metadata's.",
        ("station",),
        ("monitor",),
        "station",
    ),
    "gain": Kind(
        "change",
        "Gain",
        "The change of level, against the rest of the network.",
        ("station",),
        ("monitor",),
        "station",
    ),
    "ellipticity": Kind(
        "waves",
        "Ellipticity",
        "Rayleigh-wave H/V against period.",
        ("station",),
        ("monitor",),
        "station",
    ),
    "components": Kind(
        "pair",
        "Components",
        "All components of a pair, on one scale.",
        ("pair", "band_hz"),
        ("stack",),
        "pair",
    ),
    "history": Kind(
        "pair",
        "Correlations by date",
        "A clock error shifts them; a reversed sensor flips them.",
        ("pair", *_TRACES),
        ("stack",),
        "pair",
    ),
    "seasons": Kind(
        "pair",
        "Seasons",
        "A pair's seasonal stacks, overlaid.",
        ("pair", *_TRACES),
        ("stack",),
        "pair",
    ),
    "growth": Kind(
        "pair",
        "SNR growth",
        "SNR against the time stacked, with its forecast.",
        ("pair", *_TRACES),
        ("stack", "quality"),
        "pair",
    ),
    "ftan": Kind(
        "waves",
        "FTAN",
        "The frequency-time image, with picks and their errors.",
        ("pair", "component"),
        ("stack", "dispersion"),
        "pair",
    ),
    "velocity-map": Kind(
        "earth",
        "Velocity map",
        "Surface-wave velocity, with any fast axes.",
        ("map",),
        ("imaging",),
    ),
    "coverage": Kind(
        "earth", "Coverage", "A map's path counts and resolution length.", ("map",), ("imaging",)
    ),
    "checkerboard": Kind(
        "earth",
        "Checkerboard",
        "What a map's paths recover of a known pattern.",
        ("map",),
        ("imaging",),
    ),
    "profile": Kind(
        "earth",
        "Profile",
        "Shear velocity against depth, with its credible range.",
        (),
        ("imaging",),
    ),
    "cross-sections": Kind(
        "earth",
        "Cross-sections",
        "Two vertical cuts through the shear-velocity model.",
        (),
        ("imaging",),
    ),
    "depth-slices": Kind(
        "earth", "Depth slices", "Maps of shear velocity at several depths.", (), ("imaging",)
    ),
}
