"""Listen to a store's channels, and score the result against a simulation's own source."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from imaging.acoustics.array import element_pattern
from imaging.acoustics.instrument import Instrument
from imaging.beamforming.recursive import LineArray
from imaging.errors import InputError
from imaging.evaluation.source_truth import with_source_truth
from imaging.fans.datasets import position_of_ping, stored_scenario, with_ping_axis
from imaging.inference.listening import Heard, listen_to_channels

if TYPE_CHECKING:
    import xarray as xr

_DEAF_GAIN = 0.05


def listen(
    dataset: "xr.Dataset",
    bearing_deg: float,
    *,
    interferers_deg: Sequence[float] = (),
    basis: str = "eigenvectors",
    ping: int | None = None,
) -> Heard:
    """Recover the sound from one bearing out of a ping's stored channels.

    The scenario's sources serve only to score the result.

    Parameters
    ----------
    dataset : xarray.Dataset
        A simulation that kept its "channels".
    bearing_deg : float
        The direction of the source, in degrees from straight down toward starboard.
    interferers_deg : sequence of float
        The bearings of other sources, in degrees.
    basis : {"eigenvectors", "fourier"}
        The patterns that stand for the isotropic noise. "fourier" is that of Barroso and Moura, and
        misses a quarter of the noise at the ends of the array.
    ping : int, optional
        The ping's number; by default the first.

    Returns
    -------
    Heard
        The `signal` in pascals, its `level_db` re 1 µPa and its `bandwidth_hz`, beside what
        delay-and-sum gives.

    Examples
    --------
    >>> import imaging
    >>> source = {"bearing_deg": 10, "level_db": 100}
    >>> scenario = {"pings": 1, "sonar": {"elements": 16}, "sources": [source]}
    >>> dataset = imaging.simulate(scenario | {"noise": {"level_db": 45}}, keep="channels")
    >>> round(imaging.listen(dataset, 10).level_db, -1)
    100.0
    """
    if "channels" not in dataset:
        raise InputError("The store has no channels. Simulate it with --keep channels.")
    dataset = with_ping_axis(dataset)
    ping = int(dataset["ping"][position_of_ping(dataset, ping)])
    scenario = stored_scenario(dataset)
    sonar = scenario.sonar
    if sonar.planar:
        raise InputError("Listening serves line arrays alone, and this store is of a planar one.")
    live = np.setdiff1d(np.arange(sonar.elements), sonar.dead_elements)
    channels = dataset["channels"].sel(ping=ping)
    channels = channels.isel(element=live) if sonar.dead_elements else channels
    instrument = Instrument.of(scenario)
    rates = sonar.frequency_hz, instrument.sample_rate_hz, instrument.sound_speed_m_s
    array = LineArray(channels["element"].values, *rates)
    gain = float(element_pattern(instrument, np.sin(np.radians(np.clip(bearing_deg, -90, 90)))))
    if abs(gain) < _DEAF_GAIN:
        raise InputError(
            f"bearing_deg: elements of sonar.element_width_m = {sonar.element_width_m:g} are all "
            f"but deaf at {bearing_deg:g} degrees."
        )
    heard = listen_to_channels(
        array, channels.values / gain, bearing_deg, interferers_deg=interferers_deg, basis=basis
    )
    heard = replace(heard, time_s=channels[channels.dims[-1]].values)
    return with_source_truth(heard, scenario, bearing_deg, ping)
