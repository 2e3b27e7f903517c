"""A whole run: check the scenario, lay out the results, and make each missing ping."""

import logging
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from imaging.backend.base import cpu_backend
from imaging.errors import InputError, suggest, warn
from imaging.io import store
from imaging.io.lock import sole_writer
from imaging.io.simulated import KEEPABLE, simulated_attributes, simulated_variables, take_up
from imaging.pipeline import limits
from imaging.pipeline.doubts import doubts
from imaging.pipeline.execution import Progress, run_locally, worker_count
from imaging.pipeline.ping import write_ping
from imaging.scenario.loading import ScenarioSource, load_scenario
from imaging.scenario.model import Scenario

if TYPE_CHECKING:
    import xarray as xr

_log = logging.getLogger("plumesonar")


def simulate(
    scenario: ScenarioSource,
    output: store.Location | None = None,
    *,
    keep: str | Iterable[str] = (),
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> "xr.Dataset":
    """Simulate a scenario's pings, into memory or into the Zarr store at `output`.

    `keep` adds any of "field", "channels" and "image" to the beams and Sv. A store of the same
    scenario is finished or extended, never redone; any other needs `overwrite`.
    `progress(done, total)` is called as pings end.
    """
    scenario = load_scenario(scenario)
    names = _kept(keep)
    held_bytes = (
        0.0 if output is not None else scenario.pings * limits.stored_bytes(scenario, names)
    )
    threads = limits.workers_that_fit(
        limits.ping_bytes(scenario),
        held_bytes,
        min(worker_count(workers), scenario.pings),
        exact=workers is not None,
    )
    for doubt in doubts(scenario):
        warn(doubt)
    if output is None:
        variables = simulated_variables(scenario, names)
        arrays = {
            name: np.zeros(item.shape, item.dtype) if item.values is None else item.values
            for name, item in variables.items()
        }
        _fill(scenario, arrays, threads, progress)
        return store.as_dataset(variables, arrays, simulated_attributes(scenario, "cpu"))
    location = store.absolute(output)
    with sole_writer(location):
        _fill(scenario, _prepare(location, scenario, names, overwrite), threads, progress)
    return store.open_store(output)


def _kept(keep: str | Iterable[str]) -> set[str]:
    words = keep.split(",") if isinstance(keep, str) else keep
    names = {word.strip().lower() for word in words} - {"", "beams", "sv"}
    if unknown := sorted(names - set(KEEPABLE)):
        raise InputError(f"keep: '{unknown[0]}' is not known. {suggest(unknown[0], KEEPABLE)}")
    return names


def _prepare(location: str, scenario: Scenario, keep: set[str], overwrite: bool) -> dict[str, Any]:
    found = store.existing_attributes(location, overwrite=overwrite)
    if found is None:
        if not store.is_url(location):
            limits.require_disk(location, scenario.pings * limits.stored_bytes(scenario, keep))
        variables = simulated_variables(scenario, keep)
        store.lay_out(location, variables, simulated_attributes(scenario, "cpu"))
        return store.open_arrays(location)
    return take_up(location, found, scenario, keep, "cpu")


def _fill(
    scenario: Scenario, arrays: Mapping[str, Any], threads: int, progress: Progress | None
) -> None:
    missing = np.flatnonzero(arrays["written"][: scenario.pings] == 0).tolist()
    done = scenario.pings - len(missing)
    if done:
        _log.info(f"The store already holds {done} of {scenario.pings} pings; they are kept.")

    def finished(*_: object) -> None:
        nonlocal done
        done += 1
        if progress is not None:
            progress(done, scenario.pings)

    if progress is not None:
        progress(done, scenario.pings)
    backend = cpu_backend()
    run_locally(
        lambda ping: write_ping(scenario, ping, arrays, backend), missing, threads, finished
    )
