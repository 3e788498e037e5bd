"""ObsPy's response objects as our own, or the reason why they cannot be used."""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ansmon.base.text import printable
from ansmon.network.filters import Domain, Filter, Fir, Listed, PolesZeros, Rational
from ansmon.network.response import Quantity, Response, Stage
from ansmon.sources.metadata_listing import NO_RESPONSE

MAX_STAGES = 100
MAX_VALUES_PER_STAGE = 100_000

_LENGTHS_M = {"": 1.0, "C": 1e-2, "M": 1e-3, "U": 1e-6, "N": 1e-9}
_PER_TIME: dict[str, Quantity] = {"": "displacement", "/S": "velocity", "/S2": "acceleration"}
_PRESSURES_PA = {"PA": 1.0, "UPA": 1e-6, "HPA": 100.0, "KPA": 1e3, "MBAR": 100.0, "BAR": 1e5}
_UNITS: dict[str, tuple[Quantity, float]] = {
    **{f"{p}M{t}": (q, size) for p, size in _LENGTHS_M.items() for t, q in _PER_TIME.items()},
    **{name: ("pressure", size) for name, size in _PRESSURES_PA.items()},
    "GAL": ("acceleration", 0.01),
}
_SPELLINGS = (
    (r"MET(ER|RE)S?", "M"),
    (r"SEC(OND)?S?", "S"),
    (r"PASCALS?", "PA"),
    (r"[\s()*^]", ""),
    (r"/S/S|\.?S-2", "/S2"),
    (r"\.?S-1", "/S"),
)


class _UnusableError(Exception):
    """What is wrong with a response, to follow the words "the response"."""


@contextmanager
def quiet_obspy() -> Iterator[None]:
    """What ObsPy warns of is either harmless or reported as a problem."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="obspy")
        yield


def load_response(read: Callable[[], Any]) -> tuple[Response | None, str]:
    """Convert the ObsPy response that `read` returns. Gives it, or None and the reason."""
    try:
        with quiet_obspy():
            theirs = read()
        return (None, NO_RESPONSE) if theirs is None else (_convert(theirs), "")
    except _UnusableError as error:
        return None, printable(f"the response {error}")
    except Exception as error:  # ObsPy raises every kind, bare Exception included
        return None, printable(f"the response cannot be read ({error})")


def _convert(theirs: Any) -> Response:
    listed = sorted(theirs.response_stages, key=lambda stage: stage.stage_sequence_number)
    overall = theirs.instrument_sensitivity
    if not listed:
        raise _UnusableError("has no stages: supply metadata at the level 'response'")
    if len(listed) > MAX_STAGES:
        raise _UnusableError(f"has more than the limit of {MAX_STAGES} stages")
    if len({stage.stage_sequence_number for stage in listed}) < len(listed):
        raise _UnusableError("has two stages with one number")
    quantity, unit_si = _input_unit(listed[0].input_units or (overall and overall.input_units))
    if overall is not None and overall.value == 0:
        raise _UnusableError("has a sensitivity of zero")
    if overall is not None and len(listed) == 1 and listed[0].stage_gain is None:
        listed[0].stage_gain, listed[0].stage_gain_frequency = overall.value, overall.frequency
    stages = tuple(map(_stage, listed, _input_rates_hz(listed)))
    if overall is not None:
        (sensitivity_hz,) = _numbers([overall.frequency or 0])
    else:
        sensitivity_hz = next((stage.gain_hz for stage in stages[::-1] if stage.gain_hz), 0.0)
    response = Response(quantity, stages, sensitivity_hz, unit_si)
    if not 0 < abs(response.scale) < math.inf:
        raise _UnusableError(
            "cannot be normalized: a stage's normalization factor is zero, "
            "or its gain is given at a frequency that it does not pass"
        )
    if not response.evaluate(np.array([0.013, 0.13, 1.3])).any():
        raise _UnusableError("is zero or not finite")
    return response


def _input_unit(name: str | None) -> tuple[Quantity, float]:
    if not name:
        raise _UnusableError("has no input unit")
    key = name.replace("µ", "u").replace("μ", "u").replace("²", "2").upper()
    for pattern, standard in _SPELLINGS:
        key = re.sub(pattern, standard, key)
    if key not in _UNITS:
        raise _UnusableError(f"is to {name[:40]!r}, which is not ground motion or pressure")
    return _UNITS[key]


def _input_rates_hz(listed: list[Any]) -> list[float | None]:
    """Each stage's input rate. One that gives none does not decimate, so its neighbours tell."""
    rates_hz = [stage.decimation_input_sample_rate or None for stage in listed]
    running_hz = next(filter(None, rates_hz), None)
    for index, stage in enumerate(listed):
        if rate_hz := rates_hz[index]:
            running_hz = rate_hz / (stage.decimation_factor or 1)
        else:
            rates_hz[index] = running_hz
    return rates_hz


def _stage(theirs: Any, rate_hz: float | None) -> Stage:
    number = theirs.stage_sequence_number
    if hasattr(theirs, "approximation_type"):
        # A polynomial gives the input in terms of the output.
        terms = _numbers(theirs.coefficients)
        if len(terms) < 2 or not terms[1] or any(terms[2:]):
            raise _UnusableError(f"has a polynomial that is not linear in stage {number}")
        return Stage(_numbers([(theirs.stage_gain or 1) / terms[1]])[0], 0.0)
    if not theirs.stage_gain:
        raise _UnusableError(f"has a gain that is zero or missing in stage {number}")
    gain, gain_hz = _numbers([theirs.stage_gain, theirs.stage_gain_frequency or 0])
    return Stage(gain, gain_hz, _filter(theirs, rate_hz))


def _filter(theirs: Any, rate_hz: float | None) -> Filter | None:
    if hasattr(theirs, "poles"):
        domain = _domain(theirs.pz_transfer_function_type)
        if domain == "digital" and not (theirs.zeros or theirs.poles):
            return None
        factor, factor_hz = _numbers(
            [theirs.normalization_factor, theirs.normalization_frequency or 0]
        )
        zeros, poles = _roots(theirs.zeros), _roots(theirs.poles)
        return PolesZeros(domain, zeros, poles, factor, factor_hz, _rate_hz(domain, rate_hz))
    if hasattr(theirs, "response_list_elements"):
        return _listed(theirs.response_list_elements)
    if hasattr(theirs, "symmetry"):
        return _fir(theirs, theirs.symmetry.lower(), _numbers(theirs.coefficients))
    if hasattr(theirs, "numerator"):
        domain = _domain(theirs.cf_transfer_function_type)
        numerator, denominator = _numbers(theirs.numerator), _numbers(theirs.denominator)
        if domain == "digital" and not denominator:
            return _fir(theirs, "none", numerator)
        return Rational(
            domain, numerator or (1.0,), denominator or (1.0,), _rate_hz(domain, rate_hz)
        )
    return None


def _fir(theirs: Any, symmetry: Any, coefficients: tuple[float, ...]) -> Fir | None:
    if not coefficients or (coefficients == (1.0,) and symmetry != "even"):
        return None
    if symmetry not in ("none", "odd", "even"):
        raise _UnusableError(f"has a FIR filter of unknown symmetry {symmetry[:20]!r}")
    rate_hz = _rate_hz("digital", theirs.decimation_input_sample_rate)
    return Fir(symmetry, coefficients, rate_hz, *_numbers([theirs.decimation_correction or 0]))


def _listed(elements: list[Any]) -> Listed:
    rows = sorted(_numbers([e.frequency, e.amplitude, e.phase]) for e in elements)
    rows = [row for row in rows if row[0] > 0 and row[1] > 0]
    if len(rows) < 2:
        raise _UnusableError("has a list with fewer than two usable frequencies")
    return Listed(*map(_numbers, zip(*rows, strict=True)))


def _domain(name: str) -> Domain:
    return "digital" if "DIGITAL" in name else "hz" if "HERTZ" in name else "rad/s"


def _rate_hz(domain: Domain, rate_hz: float | None) -> float:
    if domain != "digital":
        return 0.0
    if rate_hz is None or not 0 < rate_hz < math.inf:
        raise _UnusableError("has a digital filter without an input sample rate")
    return float(rate_hz)


def _roots(roots: list[complex]) -> tuple[complex, ...]:
    return tuple(map(complex, _numbers(r.real for r in roots), _numbers(r.imag for r in roots)))


def _numbers(values: Iterable[float | None]) -> tuple[float, ...]:
    # Adding zero turns -0.0 into 0.0, so that the two have one digest.
    numbers = tuple(math.nan if value is None else float(value) + 0.0 for value in values)
    if len(numbers) > MAX_VALUES_PER_STAGE:
        raise _UnusableError(f"has a stage with more than {MAX_VALUES_PER_STAGE} values")
    if not all(map(math.isfinite, numbers)):
        raise _UnusableError("has a value that is missing or not finite")
    return numbers
