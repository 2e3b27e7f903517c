"""The variables of an imported store, and a run of fans written into them."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from imaging.backend.cpu_datagrams import BEYOND_NEAREST_BOTTOM, ON_THE_FLOOR, SEABED, unpack_fan
from imaging.io.kongsberg.survey import Survey
from imaging.io.store import Variable, ping_variables, stamp

_CHUNK_VALUES = 2**21
_EQUIVALENT_PER_HALF_POWER = 1.064  # the width of a Gaussian beam, as an integral
_SETTING_LABELS = {
    "pulse_length_s": ("s", "whole length of the pulse"),
    "effective_pulse_length_s": ("s", "effective length of the pulse"),
    "absorption_db_km": ("dB/km", "absorption in the recorded gain"),
    "beam_width_deg": ("degrees", "receive beam width at broadside"),
    "along_track_deg": ("degrees", "transmit beam width along the track"),
}
_FAN_LABELS = {
    "frequency_hz": ("Hz", "mean frequency of the transmit sectors"),
    "sample_rate_hz": ("Hz", "sample rate"),
    "sound_speed_m_s": ("m/s", "sound speed at the array"),
    "tvg_factor": ("1", "X of the recorded gain, X log R + 2 alpha R + C"),
    "tvg_offset_db": ("dB", "C of the recorded gain"),
}


def imported_variables(survey: Survey, calibration_db: float | None) -> dict[str, Variable]:
    fans, pings = survey.fans, len(survey.fans)
    beams, samples = max(fan.beams for fan in fans), max(fan.samples for fan in fans)
    batch = max(1, min(pings, _CHUNK_VALUES // (beams * samples)))
    sizes = {"ping": pings, "beam": beams, "sample": samples}

    def array(axes: str, dtype: Any, units: str, long_name: str, **attributes: Any) -> Variable:
        dimensions = ("ping", *axes.split())
        shape = tuple(sizes[name] for name in dimensions)
        chunks = (batch, *shape[1:])
        if len(shape) == 3:
            attributes["coordinates"] = "angle range"
        return Variable(dimensions, shape, dtype, units, long_name, chunks, None, True, attributes)

    def per_ping(values: Any, units: str, long_name: str) -> Variable:
        return Variable.axis("ping", np.asarray(values), units, long_name)

    level = "volume backscatter" + ", uncalibrated" * (calibration_db is None)
    return {
        "ping": ping_variables(pings)["ping"],
        "written": array("", np.uint8, "1", "1 once a ping is whole"),
        "amplitude": array("beam sample", np.float32, "dB", "amplitude as recorded"),
        "sv": array(
            "beam sample", np.float32, "dB re 1/m", level, calibrated=calibration_db is not None
        ),
        "mask": array(
            "beam sample",
            np.uint8,
            "1",
            "why a sample is unfit for analysis",
            flag_masks=[SEABED, BEYOND_NEAREST_BOTTOM, ON_THE_FLOOR],
            flag_meanings="seabed beyond_nearest_bottom on_the_floor",
        ),
        "angle": array("beam", np.float32, "degrees", "angle from straight down, toward starboard"),
        "range": array("sample", np.float64, "m", "range from the array"),
        "bottom_range": array("beam", np.float32, "m", "range of the sonar's bottom detection"),
        "time": per_ping(
            [fan.key[0] for fan in fans], "seconds since 1970-01-01", "ping time, UTC"
        ),
        "receiver": per_ping(
            [fan.key[1] for fan in fans], "1", "receiver's serial number or index"
        ),
        "latitude": per_ping(survey.positions_deg[0], "degrees_north", "latitude"),
        "longitude": per_ping(survey.positions_deg[1], "degrees_east", "longitude"),
        **{
            name: per_ping([getattr(f, name) for f in fans], *text)
            for name, text in _FAN_LABELS.items()
        },
        **{name: per_ping(survey.settings[name], *text) for name, text in _SETTING_LABELS.items()},
    }


def imported_attributes(
    survey: Survey, given: Mapping[str, float], calibration_db: float | None
) -> dict[str, Any]:
    options = {**given, **({} if calibration_db is None else {"calibration_db": calibration_db})}
    return {
        **stamp("imported"),
        "sources": json.dumps({"files": dict(survey.sources), "options": options}),
        "calibrated": calibration_db is not None,
        "assumed_settings": survey.assumed,
        "damaged_datagrams": survey.damaged,
    }


def write_batch(
    survey: Survey, calibration_db: float, arrays: Mapping[str, Any], first: int
) -> None:
    """Decode the fans of one chunk, from `first` on."""
    part = slice(first, min(first + arrays["sv"].chunks[0], len(survey.fans)))
    names = "amplitude", "sv", "mask", "angle", "range", "bottom_range"
    blocks = {
        n: np.empty((part.stop - first, *arrays[n].shape[1:]), arrays[n].dtype) for n in names
    }
    blocks["angle"][:] = blocks["bottom_range"][:] = np.nan
    sample = np.arange(arrays["sv"].shape[2])
    for row, place in enumerate(survey.fans[part]):
        fan = place.read()
        setting = {name: values[first + row] for name, values in survey.settings.items()}
        step_m, found = fan.sound_speed_m_s / (2 * fan.sample_rate_hz), fan.bottom_sample > 0
        blocks["range"][row] = sample * step_m
        blocks["angle"][row, : place.beams] = fan.angle_deg
        blocks["bottom_range"][row, : place.beams] = np.where(
            found, fan.bottom_sample * step_m, np.nan
        )

        # The recorded 2 alpha R stays: it is the absorption that Sv needs.
        sample_db = (20 - fan.tvg_factor) * np.log10(np.maximum(sample, 0.5) * step_m)
        steered = np.radians(fan.angle_deg - (fan.angle_deg.min() + fan.angle_deg.max()) / 2)
        solid_angle_sr = math.prod(
            _EQUIVALENT_PER_HALF_POWER * math.radians(setting[name])
            for name in ("beam_width_deg", "along_track_deg")
        ) / np.maximum(np.cos(steered), 0.1)
        depth_m = fan.sound_speed_m_s * setting["effective_pulse_length_s"] / 2
        beam_db = calibration_db - fan.tvg_offset_db - 10 * np.log10(solid_angle_sr * depth_m)

        rise = math.ceil(setting["pulse_length_s"] * fan.sample_rate_hz / 2) + 1
        seabed = np.where(found, np.maximum(fan.bottom_sample - rise, 0), sample.size)
        unpack_fan(
            fan.data.view(np.int8),
            np.column_stack([fan.offsets, fan.first_sample, fan.sample_count, seabed]),
            beam_db.astype(np.float32),
            sample_db.astype(np.float32),
            int(seabed.min()),
            *(blocks[name][row] for name in names[:3]),
        )
    for name, block in blocks.items():
        arrays[name][part] = block
    arrays["written"][part] = 1
