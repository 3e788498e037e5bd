"""Whether a stack has converged, and how much more data it needs.

A stack's noise power has a part that falls as 1/time, which the spread among its sub-stacks shows,
and a part that stays, such as coda. So 1/SNR² = 1/limit² + k/time, once the peak that noise
alone would show is taken out of the SNR.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ansmon.base.arrays import Array, Floats, Ints, Table
from ansmon.measure.dispersion_settings import QualitySettings
from ansmon.measure.quality import (
    Band,
    BandSplitter,
    Velocities,
    lag_windows,
    measure_quality,
    power,
    window_mean,
)
from ansmon.measure.segments import CLEAR_SNR
from ansmon.noise.block import Block

HORIZON_DAYS = 1000
"""A pair that needs longer is said not to converge."""

_NOISE_PEAK_SQUARED = 3.5**2  # the SNR that noise alone shows, from which growth begins
_FLOOR_SIGMAS = 2
_TRIAL_DAYS = 30  # before this, only a limit to the SNR rules a pair out


def measure_convergence(
    block: Block,
    substacks: Iterable[Block],
    bands: Sequence[Band],
    velocity_km_s: Velocities,
    settings: QualitySettings,
    windows_per_day: int,
    components: Sequence[str] | None = None,
) -> Table:
    """The table of `measure_quality`, with each row's verdict and forecast.

    `substacks` divide the block's time among them, and have its pairs in its order.
    """
    table = measure_quality(block, bands, velocity_km_s, components)
    names = [name for name in components or block.components if name in block.components]
    meter = _PowerMeter(block, names, bands, velocity_km_s)
    signal, trailing = meter.powers(block)
    signal_noise, trailing_noise = _random_powers(block, substacks, meter)
    # With a single sub-stack, all of the trailing noise is taken to be random.
    signal_noise = np.where(np.isnan(signal_noise), trailing, signal_noise)
    with np.errstate(divide="ignore", invalid="ignore"):
        lasting = 1 - trailing_noise / trailing - _FLOOR_SIGMAS * meter.trailing_error
        noisy = np.clip(signal_noise / signal, 1e-12, 1).ravel()
        lasting = np.fmax(lasting, 0).ravel()
        snr, days = table["snr"].astype(float), table["windows"] / windows_per_day
        clear = snr >= min(CLEAR_SNR, settings.converged_snr)
        true_snr2 = np.maximum(snr**2 - _NOISE_PEAK_SQUARED, 0)
        # By these factors the stacked time must grow.
        room = true_snr2 / max(settings.converged_snr**2 - _NOISE_PEAK_SQUARED, 1) - lasting
        for_snr = np.where(room > 0, (1 - lasting) / room, np.inf)
        for_shape = noisy / (1 - noisy) / (settings.converged_stability**-2 - 1)
        limit = np.where(clear & (lasting > 0), _shown(true_snr2 / lasting), np.nan)
    stability = np.where(np.isnan(snr), np.nan, np.sqrt(1 - noisy))
    converged = (snr >= settings.converged_snr) & (stability >= settings.converged_stability)
    # A signal still hidden in the noise needs at least the time that would lift it from there.
    for_hidden = (settings.converged_snr / CLEAR_SNR) ** 2
    factor = np.where(clear, np.maximum(for_snr, np.minimum(for_shape, 1e9)), for_hidden)
    needed_days = np.where(converged, 0, np.maximum(factor - 1, 0) * days)
    hopeless = (needed_days > HORIZON_DAYS) & ((room <= 0) & clear | (days >= _TRIAL_DAYS))
    outlook = np.select(
        [np.isnan(snr), converged, hopeless, clear & (needed_days <= HORIZON_DAYS)],
        ["", "converged", "will not converge", "converging"],
        "too early",
    )
    forecast = np.isin(outlook, ("converged", "converging"))
    reason = table.pop("reason")
    return table | {
        "converged": converged,
        "stability": stability.astype(np.float32),
        "stacked_days": days.astype(np.float32),
        "snr_limit": limit.astype(np.float32),
        "days_to_converge": np.where(forecast, needed_days, np.nan).astype(np.float32),
        "outlook": outlook,
        "reason": reason,
    }


def forecast_snr(table: Table, stacked_days: Floats | float) -> Floats:
    """Each row's SNR once this much is stacked. NaN where no signal stands out yet."""
    snr = np.where(table["snr"] >= CLEAR_SNR, table["snr"], np.nan).astype(float)
    true_snr2 = snr**2 - _NOISE_PEAK_SQUARED
    lasting = np.nan_to_num(true_snr2 / (table["snr_limit"] ** 2 - _NOISE_PEAK_SQUARED))
    noise = lasting + (1 - lasting) * table["stacked_days"] / stacked_days
    return _shown(true_snr2 / noise)


def _shown(true_snr2: Floats) -> Floats:
    return np.asarray(np.sqrt(true_snr2 + _NOISE_PEAK_SQUARED))


def growth_exponents(series: Ints, stacked_days: Floats, snr: Floats) -> Floats:
    """By series, p of the best fit SNR ∝ timeᵖ. NaN without clear SNRs over a doubling of time."""
    count = int(series.max(initial=-1)) + 1
    clear = (snr >= CLEAR_SNR) & (stacked_days > 0)
    series, log_days, snr = series[clear], np.log(stacked_days[clear]), snr[clear]
    log_snr = np.log(snr**2 - _NOISE_PEAK_SQUARED) / 2
    points = np.bincount(series, minlength=count).clip(1)
    log_days = log_days - (np.bincount(series, log_days, count) / points)[series]
    variation = np.bincount(series, log_days**2, count)
    enough = variation >= 0.99 * np.log(2) ** 2 / 2
    return np.bincount(series, log_days * log_snr, count) / np.where(enough, variation, np.nan)


class _PowerMeter:
    """Mean powers of the symmetric part in the signal and the trailing window."""

    def __init__(
        self, block: Block, names: Sequence[str], bands: Sequence[Band], velocity_km_s: Velocities
    ) -> None:
        self.columns = [block.components.index(name) for name in names]
        self._bands = bands
        distance_km, max_lag_s = block.paths.distance_km, float(block.lags_s[-1])
        self._windows = [lag_windows(distance_km, velocity_km_s, b, max_lag_s)[1:] for b in bands]
        # Whitened noise seldom fills a band evenly, so only half of its width is counted.
        samples = [
            (late.end_s - late.start_s) * (band[1] - band[0]) / 2
            for band, (_, late) in zip(bands, self._windows, strict=True)
        ]
        self.trailing_error = 1 / np.sqrt(np.maximum(np.stack(samples, axis=1), 1))[:, None]
        """The relative error of a trailing power."""

    def powers(self, block: Block, less: Block | None = None) -> Array:
        """[window, pair, component, band], of one block or of the difference of two."""
        result = np.empty((2, len(block), len(self.columns), len(self._bands)))
        for index, column in enumerate(self.columns):
            data = block.data[:, column] - (0 if less is None else less.data[:, column])
            splitter = BandSplitter(data, block.sample_rate_hz)
            for number, band in enumerate(self._bands):
                causal, acausal, step_s = splitter.sides(band)
                both = power(causal + acausal)
                for which, window in enumerate(self._windows[number]):
                    mean = window_mean(both, window, step_s)
                    result[which, :, index, number] = mean * splitter.scale**2
        return result


def _random_powers(block: Block, substacks: Iterable[Block], meter: _PowerMeter) -> Array:
    """The squared standard error of the stack, as `powers`. NaN for fewer than two sub-stacks."""
    total: Array = np.zeros((2, 1, 1, 1))
    parts: Array = np.zeros((1, 1, 1), int)
    windows = block.windows[:, meter.columns, None].clip(1)
    for substack in substacks:
        share = substack.windows[:, meter.columns, None] / windows
        if share.any():
            total = total + share * meter.powers(substack, block)
            parts = parts + (share > 0)
    return np.asarray(total / np.where(parts > 1, parts - 1, np.nan))
