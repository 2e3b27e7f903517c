"""The tables that describe what is in the water."""

from typing import Annotated

from pydantic import Field

from imaging.fields.covariance import SMOOTHNESS_RANGE, Covariance, ModelName
from imaging.scenario.base import (
    AnyCase,
    Bounds,
    Lengths,
    NonNegative,
    Number,
    Positive,
    Table,
    Text,
    between,
)


class Region(Table):
    name: Text
    x_m: Bounds | None = None
    z_m: Bounds | None = None
    covariance: Annotated[ModelName, AnyCase] = "gaussian"
    variance: Annotated[NonNegative, Field(le=1e6)] = 0.001
    lengths_m: Lengths = (0.1, 0.1)
    angle_deg: Annotated[Number, between(-360, 360)] = 0.0
    smoothness: Annotated[Number, between(*SMOOTHNESS_RANGE)] = 0.5


def region_covariance(region: Region) -> Covariance:
    """The region's covariance on the axes of the arrays, which are (z, x)."""
    return Covariance(
        region.covariance,
        region.variance,
        region.lengths_m[::-1],
        (-region.angle_deg,),
        region.smoothness,
    )


class Target(Table):
    x_m: Number
    z_m: Positive
    ts_db: Annotated[Number, between(-300, 100)]
