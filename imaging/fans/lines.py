"""A survey line as a search sees it: pings of one band, and what is known of their sonar."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.fans.bands import bands_of
from imaging.fans.datasets import finished_pings, with_ping_axis
from imaging.fans.passage import Passage
from imaging.fans.reading import fans_of
from imaging.fans.recorded import Recording, recorded_passage, recording_of, sonar_like
from imaging.scenario.model import Scenario

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Line:
    passage: Passage
    sources: Array
    """For each ping, the name of the file or store that it comes from."""
    scenario: Scenario
    """One with its sonar; that which made it, if it is `simulated`."""
    calibrated: bool
    simulated: bool = False
    noise_sv: Array | None = None
    """`[beam, sample]`, where it is known."""

    @property
    def instrument(self) -> Instrument:
        return Instrument.of(self.scenario)

    @property
    def frequency_hz(self) -> float:
        return float(self.passage.frequency_hz.mean())

    def part(self, rows: Array, change: Callable[[Passage], Passage] = lambda own: own) -> "Line":
        return replace(self, passage=change(self.passage.part(rows)), sources=self.sources[rows])


def recorded_lines(recording: Recording, sources: Array, *, calibrated: bool) -> Iterator[Line]:
    passage = recorded_passage(recording)
    for rows in bands_of(passage.frequency_hz):
        usual = rows[passage.mode[rows] == np.bincount(passage.mode[rows]).argmax()]
        (ping,) = passage.pings([usual[usual.size // 2]])
        scenario = sonar_like(recording.table, usual, ping, float(np.abs(ping.angle_deg).max()))
        yield Line(passage.part(rows), sources[rows], scenario, calibrated)


def lines_of(dataset: "xr.Dataset", name: str) -> list[Line]:
    """One for each band of frequencies."""
    if (
        hasattr(dataset, "data_vars")
        and "sv" in dataset
        and dataset.attrs.get("kind") == "imported"
    ):
        rows = finished_pings(dataset := with_ping_axis(dataset))
        sources, calibrated = np.full(rows.size, name, object), bool(dataset.attrs["calibrated"])
        return list(recorded_lines(recording_of(dataset, rows), sources, calibrated=calibrated))
    fans = fans_of(dataset)
    return [
        Line(
            fans.passage,
            np.full(fans.pings.size, name, object),
            fans.scenario,
            True,
            True,
            fans.noise_sv,
        )
    ]
