"""The validated, frozen description of a run."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from imaging.errors import InputError
from imaging.scenario.base import Count, Number, Positive, Table, plain
from imaging.scenario.contents import Bubbles, Interface, Region, Seabed, Source, Target
from imaging.scenario.messages import explain
from imaging.scenario.overrides import assign
from imaging.scenario.setup import Grid, Noise, Scattering, Sonar, Water

MOST_PINGS = 1_000_000


class Scenario(Table):
    """What to simulate. The keywords are the keys of a scenario file; tables are dicts."""

    seed: Annotated[Count, Field(lt=2**63)] = 1
    pings: Annotated[Count, Field(ge=1, le=MOST_PINGS)] = 20
    ping_interval_s: Positive = 1.0
    position_y_m: Number = 0.0
    water: Water = Water()
    sonar: Sonar = Sonar()
    grid: Grid = Grid()
    scattering: Scattering = Scattering()
    regions: tuple[Region, ...] = ()
    targets: tuple[Target, ...] = ()
    bubbles: tuple[Bubbles, ...] = ()
    interfaces: tuple[Interface, ...] = ()
    sources: tuple[Source, ...] = ()
    seabed: Seabed | None = None
    noise: Noise | None = None

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(explain(error, Scenario, keys)) from None

    @field_validator("regions", mode="before")
    @classmethod
    def _name_the_nameless(cls, items: Any) -> Any:
        if not isinstance(items, list):
            return items
        return [
            {"name": f"region{index}", **item} if isinstance(item, dict) else item
            for index, item in enumerate(items)
        ]

    @field_validator("regions")
    @classmethod
    def _names_differ(cls, regions: tuple[Region, ...]) -> tuple[Region, ...]:
        names = Counter(region.name for region in regions)
        if twice := [name for name, count in names.items() if count > 1]:
            raise ValueError(
                f"two have the name '{twice[0]}'. The name picks a region's noise: rename one."
            )
        return regions

    @model_validator(mode="after")
    def _bragg_has_only_covariances(self) -> Self:
        drawn = self.interfaces or any(region.file for region in self.regions)
        if self.scattering.model == "bragg" and drawn:
            raise ValueError(
                'scattering.model: "bragg" scatters from covariance models alone, so it cannot '
                'image interfaces or a region\'s file. Use "speckle".'
            )
        return self

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys replaced, such as `{"regions.oil.variance": 0.02}`."""
        return Scenario(**assign(plain(self), overrides, Scenario))

    def to_toml(self) -> str:
        """The text of a scenario file that gives this scenario."""
        import tomlkit

        return tomlkit.dumps({key: value for key, value in plain(self).items() if value != []})
