"""Give each fan the settings of its own mode, from wherever the files hold them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

from imaging.backend.base import Array
from imaging.fans.bands import MOST_RATIO
from imaging.fans.stand_ins import WHOLE_PER_EFFECTIVE
from imaging.io.kongsberg.index import FanPlace, records_of
from imaging.io.kongsberg.records import Pulse, Record, Settings, Transmission
from imaging.io.recordings import SETTING_LIMITS

MOST_SECTORS = 16
_OF_A_SECTOR = "pulse_length_s", "effective_pulse_length_s", "absorption_db_km", "bandwidth_hz"
_LIMITS = SETTING_LIMITS | {"pulse_length_s": (1e-6, 1.0), "bandwidth_hz": (1.0, 1e7)}
_WIDTHS = "beam_width_deg", "along_track_deg"
_SAME_PING_S = 0.02


def _sane(name: str, values: Array) -> Array:
    low, high = _LIMITS[name]
    return np.where((values >= low) & (values <= high), values, np.nan)


def _latest(settings: list[Settings], name: str, time_s: Array) -> Array:
    """Give the latest value at each time, or the first one before there is any."""
    values = _sane(name, np.array([getattr(item, name) for item in settings]))
    if not (known := np.isfinite(values)).any():
        return np.full(time_s.shape, np.nan)
    known_s = np.array([item.time_s for item in settings])[known]
    return np.asarray(values[known][np.maximum(np.searchsorted(known_s, time_s + 1e-4) - 1, 0)])


def _frequencies_hz(fan: FanPlace) -> list[float]:
    return [sector.frequency_hz for sector in fan.sectors if sector.frequency_hz > 0]


def _in_force(settings: list[Settings], time_s: Array) -> Array:
    """Give the frequency at which the latest beam widths hold, or NaN for the pings' own."""
    latest = np.searchsorted([item.time_s for item in settings], time_s + 1e-4) - 1
    return np.take([item.widths_at_hz for item in settings] or [np.nan], latest, mode="clip")


def _effective_pulses_s(stated: Mapping[str, Array], chirp: Array, runtime_s: Array) -> Array:
    """Give a plain pulse's as its sector states it, and otherwise 1 / bandwidth.

    The runtime datagram's pulse comes last, since its meaning differs between firmware versions.
    """
    found = np.where(chirp, np.nan, stated["sector_effective_pulse_length_s"])
    for stand_in in (
        _sane("effective_pulse_length_s", 1 / stated["sector_bandwidth_hz"]),
        np.where(chirp, np.nan, stated["sector_pulse_length_s"] / WHOLE_PER_EFFECTIVE),
        stated["sector_effective_pulse_length_s"],
        runtime_s[:, None],
    ):
        np.copyto(found, stand_in, where=np.isnan(found))
    return found


def _mode(frequencies_hz: Sequence[float]) -> tuple[int, ...]:
    """Give a key for these frequencies, which is empty if they are not stated."""
    stated = all(1e3 < value < 1e7 for value in frequencies_hz)
    return tuple(sorted(round(value / 100) for value in frequencies_hz)) if stated else ()


def _transmissions_for(
    fans: Sequence[FanPlace], sent: list[Transmission]
) -> list[Transmission | None]:
    """Give the nearest in time of the fan's own sectors, or else of its band."""
    by_mode: dict[tuple[int, ...], list[Transmission]] = defaultdict(list)
    for item in sent:
        by_mode[_mode([pulse.frequency_hz for pulse in item.pulses])].append(item)
    choices: dict[tuple[int, ...], tuple[list[Transmission], Array]] = {}
    found: list[Transmission | None] = []
    for fan in fans:
        if (mode := _mode([sector.frequency_hz for sector in fan.sectors])) not in choices:
            near = [
                item
                for other, items in by_mode.items()
                if not other
                or abs(math.log(100 * np.mean(other) / fan.frequency_hz)) < math.log(MOST_RATIO)
                for item in items
            ]
            items = by_mode.get(mode) or sorted(near, key=lambda item: item.time_s)
            times_s = np.array([item.time_s for item in items])
            choices[mode] = items, (times_s[1:] + times_s[:-1]) / 2
        items, borders_s = choices[mode]
        found.append(items[np.searchsorted(borders_s, fan.key[0])] if items else None)
    return found


def _pulse_of(fan: FanPlace, sector: int, sent: Transmission) -> Pulse:
    wanted_hz = fan.sectors[sector].frequency_hz
    if sector < len(sent.pulses) and abs(sent.pulses[sector].frequency_hz - wanted_hz) < 100:
        return sent.pulses[sector]
    return min(sent.pulses, key=lambda pulse: abs(pulse.frequency_hz - wanted_hz))


def stated_settings(records: Sequence[Record], fans: Sequence[FanPlace]) -> dict[str, Array]:
    """Give `[fan]`, or `[fan, sector]` for names that begin with `sector_`. NaN is not stated."""
    time_s = np.array([fan.key[0] for fan in fans])
    settings = records_of(records, Settings)
    sent = [item for item in records_of(records, Transmission) if item.pulses]
    pulses = np.full((len(fans), MOST_SECTORS, len(_OF_A_SECTOR) + 1), np.nan)
    widths_deg = np.full((2, len(fans)), np.nan)
    borrowed = np.zeros(len(fans), bool)
    for row, (fan, own) in enumerate(zip(fans, _transmissions_for(fans, sent), strict=True)):
        if own is not None:
            for sector in range(min(len(fan.sectors), MOST_SECTORS)):
                pulse = _pulse_of(fan, sector, own)
                pulses[row, sector] = [getattr(pulse, name) for name in (*_OF_A_SECTOR, "chirp")]
            widths_deg[:, row] = own.beam_width_deg, own.along_track_deg
            borrowed[row] = abs(own.time_s - fan.key[0]) > _SAME_PING_S
    found = {f"sector_{name}": _sane(name, pulses[..., n]) for n, name in enumerate(_OF_A_SECTOR)}
    absorption = found["sector_absorption_db_km"]
    latest = _latest(settings, "absorption_db_km", time_s)
    np.copyto(absorption, latest[:, None], where=np.isnan(absorption))
    found["sector_effective_pulse_length_s"] = _effective_pulses_s(
        found, pulses[..., -1] > 0, _latest(settings, "effective_pulse_length_s", time_s)
    )
    periods_s = [fmean(1 / value for value in _frequencies_hz(fan)) for fan in fans]
    wider = np.nan_to_num(_in_force(settings, time_s) * periods_s, nan=1)
    for name, values in zip(_WIDTHS, widths_deg, strict=True):
        values = _sane(name, values)
        found[name] = np.where(np.isnan(values), wider * _latest(settings, name, time_s), values)
    changing = len({round(item.pulses[0].pulse_length_s, 6) for item in sent}) > 1
    return found | {"sector_chirp": pulses[..., -1] > 0, "settings_assumed": borrowed & changing}


def _mean_of_sectors(values: Array) -> Array:
    count = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(count, count, np.nan))


def complete(
    settings: dict[str, Array], fans: Sequence[FanPlace], given: Mapping[str, float]
) -> list[str]:
    """Fill the gaps in place, add each ping's means, and name what had to be guessed."""
    count = min(max(len(fan.sectors) for fan in fans), MOST_SECTORS)
    own = np.full((len(fans), count, 3), np.nan)
    for row, fan in zip(own, fans, strict=True):
        row[: len(fan.sectors)] = [
            (s.tilt_deg, s.frequency_hz, s.along_track_deg) for s in fan.sectors[:count]
        ]
    settings |= {name: values[:, :count] for name, values in settings.items() if values.ndim == 2}
    # A #MRZ gives nominal widths. The fan's own, along the track, shows how frequency scales them.
    own_deg = _mean_of_sectors(_sane("along_track_deg", own[..., 2]))
    settings["beam_width_deg"] *= np.nan_to_num(own_deg / settings["along_track_deg"], nan=1)
    settings["along_track_deg"] = np.where(np.isnan(own_deg), settings["along_track_deg"], own_deg)
    whole, effective = (settings[f"sector_{name}"] for name in _OF_A_SECTOR[:2])
    for name, value in given.items():
        if name == "pulse_length_s":
            effective *= value / whole
        settings[f"sector_{name}" if name in _OF_A_SECTOR else name][:] = value
    chirp = settings["sector_chirp"] = settings["sector_chirp"] & np.isfinite(
        settings["sector_bandwidth_hz"]
    )
    np.copyto(effective, 1 / settings["sector_bandwidth_hz"], where=chirp)
    np.copyto(whole, effective * WHOLE_PER_EFFECTIVE, where=np.isnan(whole))
    used = np.isfinite(own[..., 1])
    assumed = []
    guesses = {
        "pulse_length_s": (whole, used, np.array([[2.5 / fan.sample_rate_hz] for fan in fans])),
        "beam_width_deg": (settings["beam_width_deg"], used[:, 0], np.ones(1)),
        "along_track_deg": (settings["along_track_deg"], used[:, 0], np.ones(1)),
    }
    for name, (values, wanted, guess) in guesses.items():
        if (lacking := np.isnan(values) & wanted).any():
            assumed.append(name)
            settings["settings_assumed"] |= lacking.reshape(len(fans), -1).any(axis=1)
            np.copyto(values, guess, where=lacking)
    np.copyto(effective, whole / WHOLE_PER_EFFECTIVE, where=np.isnan(effective))
    settings["sector_tilt_deg"] = np.where(np.abs(own[..., 0]) < 45, own[..., 0], 0)
    settings["sector_tilt_deg"] *= np.where(settings.pop("reversed"), -1, 1)[:, None]
    settings["sector_frequency_hz"] = own[..., 1]
    # One array serves all sectors, so its beams widen with the wavelength.
    wavelength = 1 / np.where(own[..., 1] > 0, own[..., 1], np.nan)
    wider = np.nan_to_num(wavelength / _mean_of_sectors(wavelength)[:, None], nan=1)
    for name in _WIDTHS:
        settings[f"sector_{name}"] = settings[name][:, None] * wider
    for name in (*_OF_A_SECTOR, *_WIDTHS, "tilt_deg"):
        settings[f"sector_{name}"][~used] = np.nan
    for name in _OF_A_SECTOR[:3]:
        settings[name] = _mean_of_sectors(settings[f"sector_{name}"])
    settings["bandwidth_hz"] = _mean_of_sectors(
        np.where(chirp, settings["sector_bandwidth_hz"], np.nan)
    )
    return assumed
