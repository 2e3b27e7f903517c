"""A whole run: check the scenario, lay out the results, and make each missing ping."""

import contextlib
import logging
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from imaging.errors import InputError, suggest, warn
from imaging.io.stores import store
from imaging.io.stores.lock import sole_writer
from imaging.io.stores.simulated import (
    KEEPABLE,
    record_device,
    resume_run,
    simulated_attributes,
    simulated_variables,
)
from imaging.pipeline import limits
from imaging.pipeline.engine import capacity
from imaging.pipeline.engine.threads import Progress
from imaging.pipeline.engine.workers import Workers, start_workers
from imaging.pipeline.ping import empty_dataset, write_ping, write_stored_ping
from imaging.pipeline.scenario_files import resolve_files
from imaging.pipeline.scenario_warnings import scenario_warnings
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
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> "xr.Dataset":
    """Simulate a scenario's pings, into memory or into the Zarr store at `output`.

    `keep` adds any of "field", "channels" and "image" to the beams and Sv. A store of the same
    scenario is finished or extended, never redone; any other needs `overwrite`.
    `scheduler` is the address of a dask cluster. `progress(done, total)` is called as pings end.
    """
    if output is not None:
        fill_store(scenario, output, keep, device, workers, scheduler, overwrite, progress)
        return store.open_store(output)
    if scheduler is not None:
        raise InputError("scheduler: needs an output, to which its workers write.")
    scenario, names = resolve_files(load_scenario(scenario)), _kept(keep)
    held_bytes = scenario.pings * limits.stored_bytes(scenario, names)
    with _workers_for(scenario, device, workers, None, held_bytes) as pool:
        dataset, arrays = empty_dataset(scenario, names, pool.device)
        task = partial(write_ping, scenario, arrays, pool.device)
        pool.run(task, range(scenario.pings), scenario.pings, progress)
    return dataset


def fill_store(
    scenario: ScenarioSource,
    output: store.Location,
    keep: str | Iterable[str],
    device: str,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    progress: Progress | None,
) -> dict[str, Any]:
    """`simulate` without opening the result, which spares the command xarray's slow import."""
    scenario, names = resolve_files(load_scenario(scenario)), _kept(keep)
    location = store.absolute(output)
    with _workers_for(scenario, device, workers, scheduler, 0) as pool, sole_writer(location):
        pool.require_shared(location)
        arrays = _prepare(location, scenario, names, pool.device, overwrite)
        _fill(location, scenario, arrays, pool, progress)
    return {
        "pings": arrays["written"].shape[0],
        "device": store.open_group(location).attrs["device"],
    }


@contextlib.contextmanager
def _workers_for(
    scenario: Scenario, device: str, workers: int | None, scheduler: str | None, held_bytes: float
) -> Iterator[Workers]:
    sizes = {"task_bytes": limits.ping_bytes(scenario), "held_bytes": held_bytes}
    with start_workers(device, workers, scheduler, tasks=scenario.pings, **sizes) as pool:
        for text in scenario_warnings(scenario):
            warn(text)
        yield pool


def _kept(keep: str | Iterable[str]) -> set[str]:
    words = keep.split(",") if isinstance(keep, str) else keep
    names = {word.strip().lower() for word in words} - {"", "beams", "sv"}
    if unknown := sorted(names - set(KEEPABLE)):
        raise InputError(f"keep: '{unknown[0]}' is not known. {suggest(unknown[0], KEEPABLE)}")
    return names


def _prepare(
    location: str, scenario: Scenario, keep: set[str], device: str, overwrite: bool
) -> dict[str, Any]:
    found = store.existing_attributes(location, overwrite=overwrite)
    if found is not None:
        return resume_run(location, found, scenario, keep, device)
    if not store.is_url(location):
        capacity.require_disk(location, scenario.pings * limits.stored_bytes(scenario, keep))
    variables = simulated_variables(scenario, keep)
    store.lay_out(location, variables, simulated_attributes(scenario, device))
    return store.open_arrays(location)


def _fill(
    location: str,
    scenario: Scenario,
    arrays: Mapping[str, Any],
    pool: Workers,
    progress: Progress | None,
) -> None:
    missing = np.flatnonzero(arrays["written"][: scenario.pings] == 0).tolist()
    if done := scenario.pings - len(missing):
        _log.info(f"The store already holds {done} of {scenario.pings} pings; they are kept.")
    if missing:
        if done and not store.is_url(location):
            capacity.require_disk(location, len(missing) * limits.stored_bytes(scenario, arrays))
        record_device(location, pool.device)
    task = (
        partial(write_ping, scenario, arrays, pool.device)
        if pool.cluster is None
        else partial(write_stored_ping, scenario, location, pool.device)
    )
    pool.run(task, missing, scenario.pings, progress)
