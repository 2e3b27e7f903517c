"""The tables that describe the sea, the sonar and the simulation's own settings."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from imaging.scenario.base import (
    AnyCase,
    Bounds,
    Count,
    NonNegative,
    Number,
    Pair,
    Positive,
    Table,
    Text,
    between,
)

USUAL_DENSITY_KG_M3 = 1027.0
MOST_ELEMENTS = 8192
MOST_TIME_BANDWIDTH = 20_000
Shading = Literal["hamming", "hann", "blackman", "chebyshev", "taylor", "uniform"]
_COLUMNS = {
    "profile": "sound speed in m/s, absorption in dB/km",
    "hydrography": "temperature in °C, salinity in psu",
}


class Water(Table):
    temperature_c: Annotated[Number, between(-2, 40)] = 6.0
    salinity_psu: Annotated[Number, between(0, 45)] = 35.0
    ph: Annotated[Number, between(6, 9.5)] = 8.0
    depth_m: Annotated[Number, between(0, 11_000)] = 50.0
    sound_speed_m_s: Annotated[Number, between(1000, 2000)] | None = None
    absorption_db_km: NonNegative | None = None
    density_kg_m3: Annotated[Number, between(900, 1300)] = USUAL_DENSITY_KG_M3
    sonar_depth_m: Annotated[Number, between(0, 11_000)] | None = None
    ctd: Text | None = None
    refraction: Annotated[bool, Field(strict=True)] | None = None
    profile: (
        Annotated[tuple[tuple[Number, Number, Number], ...], Field(max_length=20_000)] | None
    ) = None
    hydrography: (
        Annotated[
            tuple[
                tuple[
                    Number, Annotated[Number, between(-3, 45)], Annotated[Number, between(0, 50)]
                ],
                ...,
            ],
            Field(min_length=1, max_length=20_000),
        ]
        | None
    ) = None
    current_m_s: Pair | None = None

    @field_validator("profile", "hydrography", mode="before")
    @classmethod
    def _rows_of_three(cls, rows: Any, info: ValidationInfo) -> Any:
        listed = isinstance(rows, list) and rows
        if rows is not None and not (
            listed and all(isinstance(row, list) and len(row) == 3 for row in rows)
        ):
            raise ValueError(f"needs rows of [depth in m, {_COLUMNS[str(info.field_name)]}].")
        return rows

    @field_validator("profile")
    @classmethod
    def _a_sea(cls, rows: Any) -> Any:
        if not all(1000 <= speed <= 2000 and loss >= 0 for _, speed, loss in rows or ()):
            raise ValueError(
                "its sound speeds must lie between 1000 and 2000, and no absorption be negative."
            )
        return rows

    @field_validator("profile", "hydrography")
    @classmethod
    def _downward(cls, rows: Any) -> Any:
        if any(upper[0] >= lower[0] for upper, lower in pairwise(rows or ())):
            raise ValueError("its depths must rise from row to row.")
        return rows

    @field_validator("current_m_s")
    @classmethod
    def _in_metres(cls, current: tuple[float, float] | None) -> tuple[float, float] | None:
        if current and math.hypot(*current) > 10:
            raise ValueError("is limited to 10 m/s. The unit is metres a second.")
        return current


class Sonar(Table):
    frequency_hz: Positive = 200e3
    pulse_length_s: Annotated[Number, between(1e-6, 0.1)] = 120e-6
    source_level_db: Annotated[Number, between(60, 260)] = 200.0
    elements: Annotated[Count, Field(ge=2, le=10**9)] = 256
    pitch_m: Annotated[Number, between(1e-5, 1)] = 1.6e-3
    shading: Annotated[Shading, AnyCase] = "hamming"
    swath_deg: Annotated[Positive, Field(le=180)] = 140.0
    along_track_deg: Annotated[Positive, Field(le=90)] = 2.0
    beam_step_deg: Annotated[Number, between(1e-4, 90)] = 1.4
    range_m: Bounds = (0.5, 100.0)
    range_step_m: Annotated[Positive, Field(ge=1e-6)] = 0.1
    bandwidth_hz: Positive | None = None

    @field_validator("frequency_hz")
    @classmethod
    def _in_hertz(cls, value: float) -> float:
        if value <= 1000:
            raise ValueError(
                f"{value:g} Hz is too low; it must be above 1000 Hz. The unit is hertz: for "
                f"{value:g} kHz write {value:g}e3."
            )
        if value > 10e6:
            raise ValueError(f"{value:g} Hz is above the limit of 10e6 Hz.")
        return value

    @field_validator("range_m")
    @classmethod
    def _in_front(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[0] <= 0:
            raise ValueError(f"must start above 0, not at {bounds[0]:g}.")
        return bounds

    @model_validator(mode="after")
    def _holds_a_cycle(self) -> Self:
        if (cycles := self.frequency_hz * self.pulse_length_s) < 1:
            raise ValueError(
                f"pulse_length_s = {self.pulse_length_s:g} holds only {cycles:.2g} of a cycle at "
                f"frequency_hz = {self.frequency_hz:g}. Lengthen the pulse, or check the units."
            )
        return self

    @field_validator("bandwidth_hz")
    @classmethod
    def _suits_the_carrier(cls, value: float | None, info: ValidationInfo) -> float | None:
        carrier_hz = info.data.get("frequency_hz")
        length_s = info.data.get("pulse_length_s")
        if value and carrier_hz and value > carrier_hz:
            raise ValueError(
                f"{value:g} Hz is more than the carrier allows. It is limited to frequency_hz, "
                f"here {carrier_hz:g}, so that the chirp sweeps from half of that at the lowest."
            )
        if value and length_s and value * length_s > MOST_TIME_BANDWIDTH:
            raise ValueError(
                f"times pulse_length_s is {value * length_s:,.0f}, and the limit is "
                f"{MOST_TIME_BANDWIDTH:,}. Shorten the chirp, or narrow its band."
            )
        return value


class Grid(Table):
    """Cell i spans `i * step_m` to `(i + 1) * step_m`, so grids of one step share cells."""

    x_m: Bounds = (-100.0, 100.0)
    z_m: Bounds = (0.5, 100.0)
    step_m: Annotated[Positive, Field(ge=1e-6)] = 0.05

    @field_validator("z_m")
    @classmethod
    def _below_the_array(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[0] < 0:
            raise ValueError("z points down from the array, so it cannot be negative.")
        return bounds

    @model_validator(mode="after")
    def _holds_a_cell(self) -> Self:
        if not (cells_within(self.x_m, self.step_m) and cells_within(self.z_m, self.step_m)):
            raise ValueError(f"step_m = {self.step_m:g} leaves no cell within x_m and z_m.")
        return self


def cells_within(bounds_m: tuple[float, float], step_m: float) -> range:
    """The indices of the cells whose centres lie from the low bound up to the high one."""
    low, high = (math.ceil(bound / step_m - 0.5 - 1e-9) for bound in bounds_m)
    return range(low, high)


class Scattering(Table):
    model: Annotated[Literal["coherent", "speckle", "bragg"], AnyCase] = "speckle"
    grain_m: Annotated[Positive, Field(le=1)] = 2e-4
    method: Annotated[Literal["auto", "beams", "fast", "exact"], AnyCase] = "auto"


Level = Annotated[Number, between(-100, 200)]


class Noise(Table):
    """Levels are in dB re 1 µPa²/Hz."""

    level_db: Level | None = None
    thermal: Annotated[bool, Field(strict=True)] = False
    receiver_level_db: Level | None = None

    @model_validator(mode="after")
    def _has_a_level(self) -> Self:
        if self.level_db is None and self.receiver_level_db is None and not self.thermal:
            raise ValueError("needs level_db, receiver_level_db or thermal = true.")
        return self
