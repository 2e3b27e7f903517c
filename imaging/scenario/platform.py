"""The table that describes what carries the sonar, and where it goes."""

import math
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, field_validator

from imaging.scenario.base import Number, Pair, Positive, Table, between

_MOST_DISTANCE_M = 1e6
_Swing = Annotated[Number, between(0, 45)]


class Platform(Table):
    """Places are (east, north) of `origin_deg`. The motions are amplitudes of one sine wave."""

    waypoints_m: Annotated[tuple[Pair, ...], Field(max_length=10_000)]
    speed_m_s: Annotated[Number, between(0, 50)] = 2.0
    origin_deg: Pair = (0.0, 0.0)
    roll_deg: _Swing = 0.0
    pitch_deg: _Swing = 0.0
    yaw_deg: _Swing = 0.0
    heave_m: Annotated[Number, between(0, 20)] = 0.0
    period_s: Positive = 8.0
    stabilised: Annotated[bool, Field(strict=True)] = True

    @field_validator("waypoints_m", mode="before")
    @classmethod
    def _a_way(cls, places: Any) -> Any:
        if not (isinstance(places, list) and sum(isinstance(item, list) for item in places) > 1):
            raise ValueError(
                "needs at least two places, as in [[0, -60], [0, 60]]. To hold station at the "
                "first, heading for the second, set speed_m_s = 0."
            )
        return places

    @field_validator("waypoints_m")
    @classmethod
    def _legs(cls, places: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        for start, end in pairwise(places):
            if math.dist(start, end) < 1e-3:
                raise ValueError(f"{list(end)} is repeated, which leaves a leg with no heading.")
        if max(math.hypot(*place) for place in places) > _MOST_DISTANCE_M:
            raise ValueError(
                f"must lie within {_MOST_DISTANCE_M / 1e3:,.0f} km of origin_deg. They are metres "
                "east and north of it, not coordinates of a map projection."
            )
        return places

    @field_validator("origin_deg")
    @classmethod
    def _on_the_earth(cls, origin: tuple[float, float]) -> tuple[float, float]:
        latitude, longitude = origin
        if abs(latitude) > 90:
            swapped = " The two seem swapped." * (abs(longitude) <= 90)
            raise ValueError(f"is [latitude, longitude], and {latitude:g} is no latitude.{swapped}")
        if not -180 <= longitude <= 360:
            raise ValueError(f"is [latitude, longitude], and {longitude:g} is no longitude.")
        return origin

    @property
    def length_m(self) -> float:
        return sum(math.dist(*leg) for leg in pairwise(self.waypoints_m))

    def pings_held(self, interval_s: float) -> float:
        """From the first waypoint to the last; endless when holding station."""
        if not (step_m := self.speed_m_s * interval_s):
            return math.inf
        return min(self.length_m / step_m + 1e-9, 1e18) // 1 + 1


class AtRest(Platform):
    """What carries a planar array that has no `[platform]`: it holds station, heading north."""

    @classmethod
    def at(cls, y_m: float) -> Self:
        return cls.model_construct(waypoints_m=((0.0, y_m), (0.0, y_m + 1)), speed_m_s=0.0)
