"""The job `beamform`: turn given channels into beams and Sv, a batch of pings at a time."""

import contextlib
import hashlib
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from imaging.acoustics.array import require_workable
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.sonar_checks import sampling_warnings, sonar_warnings
from imaging.backend.base import Array, Backend
from imaging.backend.devices import run_batch_on
from imaging.backend.terms import BATCH_PINGS
from imaging.beamforming.beamformer import volume_backscatter_db
from imaging.beamforming.capon import capon_warnings
from imaging.beamforming.combiner import Combiner
from imaging.errors import InputError, format_bytes, warn
from imaging.io.channel_files import open_channels
from imaging.io.channel_record import ChannelRecord, channel_record
from imaging.io.files import require_apart
from imaging.io.stores.beamformed import beamformed_variables, resume_beamforming
from imaging.io.stores.description import (
    description_to_keep,
    own_arrays,
    read_description,
    stamp,
    write_description,
)
from imaging.io.stores.folders import Location, folder_at
from imaging.io.stores.layout import Variable, as_dataset, lay_out
from imaging.io.stores.lock import sole_writer
from imaging.io.stores.reading import open_store
from imaging.io.stores.simulated import simulated_attributes, with_device
from imaging.io.stores.writer import MemoryWriter, StoreWriter, Writer
from imaging.pipeline.channel_plan import (
    ChannelPlan,
    checked_beamformer,
    plan_of,
    self_calibrated,
    with_own_beamformer,
)
from imaging.pipeline.channel_settings import IN_SECONDS
from imaging.pipeline.engine import capacity
from imaging.pipeline.engine.threads import Progress
from imaging.pipeline.engine.workers import Workers, start_workers
from imaging.pipeline.limits import MOST_LOSS_DB
from imaging.pipeline.ping import plan_batches
from imaging.pipeline.planar_checks import (
    planar_bytes,
    planar_near_field_warnings,
    require_planar_keys,
)
from imaging.pipeline.resuming import missing_pings
from imaging.pipeline.scenario_files import files_read
from imaging.scenario.loading import ScenarioSource
from imaging.scenario.model import Scenario
from imaging.scenario.sonar import MOST_ELEMENTS
from imaging.scene.building import build_scene
from imaging.showing import shown_progress

if TYPE_CHECKING:
    import xarray as xr

ChannelSource: TypeAlias = "xr.DataArray | xr.Dataset | Location"
_MOST_ARRAY_VALUES = 2**30  # the kernels index with 32 bits
_MOST_BATCH_BYTES = 500e6
_RESAMPLING_BYTES = 150e6
_MOST_CALIBRATION_DB = 300


def beamform(
    channels: ChannelSource,
    scenario: ScenarioSource | None = None,
    *,
    beamformer: str | Combiner | None = None,
    overrides: Mapping[str, Any] | None = None,
    self_calibrate: bool = False,
    calibration_db: float | None = None,
    output: Location | None = None,
    device: str = "auto",
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> "xr.Dataset":
    """Form beams and Sv from the signals of an array's elements.

    Parameters
    ----------
    channels : xarray.DataArray, xarray.Dataset, path or URL
        A simulation that kept its "channels"; or your own, on (ping, element, time), also as a
        NetCDF, Zarr, .npz or .mat file. They are real or complex baseband, at any sample rate.
        Time is in seconds from the middle of the pulse, and `element` may give x in metres.
    scenario : Scenario, dict or path, optional
        It states the sonar and the water. A simulation brings its own.
    beamformer : {"das", "capon"} or Combiner, optional
        By default the one that the scenario names. Your own is a class with one method.
    overrides : dict, optional
        Values by their dotted keys, such as `{"sonar.shading": "hann"}`.
    self_calibrate : bool
        Whether to learn the elements' errors from the seabed's echo, and take them out.
    calibration_db : float, optional
        For your own channels: add this to Sv, which then counts as calibrated.
    output : path or URL, optional
        A Zarr store. One of the same channels and settings is finished, and never redone.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if one works.
    workers : int, optional
        The number of threads; by default one for each core, and one for your own beamformer.
    overwrite : bool
        Whether to replace an output that holds other work.
    progress : callable, optional
        Called as `progress(done, total)`. By default a notebook shows a bar.

    Returns
    -------
    xarray.Dataset
        `sv` and `beams` as `simulate` gives them, for any analysis. Self-calibration adds each
        `element_gain`.

    Examples
    --------
    >>> import imaging
    >>> sonar = {"elements": 32, "range_m": [1, 12]}
    >>> scenario = {"pings": 1, "sonar": sonar, "targets": [{"x_m": 0, "z_m": 8, "ts_db": -40}]}
    >>> dataset = imaging.simulate(scenario, keep="channels")
    >>> again = imaging.beamform(dataset, overrides={"sonar.shading": "blackman"})
    >>> round(abs(again.beams).max().item(), 3)  # its scattering length
    0.01
    """
    progress = shown_progress(progress, "pings")
    overrides = dict(overrides or {})
    own = None
    if isinstance(beamformer, str):
        overrides["sonar.beamformer"] = beamformer
    elif beamformer is not None:
        own = checked_beamformer(beamformer)
        overrides["sonar.beamformer"] = "das"
        workers = 1 if workers is None else workers  # it may not be safe on several threads
    with contextlib.ExitStack() as stack:
        if output is not None:
            _require_input_safe(channels, output, overwrite=overwrite)
        name = "channels"
        if isinstance(channels, str | os.PathLike):
            name = os.fspath(channels)
            channels = stack.enter_context(open_channels(channels))
        plan = plan_of(channel_record(channels, name), scenario, overrides)
        require_apart([output], files_read(scenario, plan.scenario))
        _check_calibration(plan, calibration_db)
        pings = plan.numbers.size
        held_bytes = pings * _stored_bytes(plan) * (output is None)
        sizes = {"task_bytes": _task_bytes(plan, 1), "held_bytes": held_bytes}
        pool = stack.enter_context(start_workers(device, workers, None, tasks=pings, **sizes))
        for text in _warnings(Instrument.of(plan.view)):
            warn(text)
        if self_calibrate:
            plan = self_calibrated(plan, pool.device)
        if own is not None:
            plan = with_own_beamformer(plan, own)
        plan = replace(plan, factors=plan.factors * 10 ** ((calibration_db or 0) / 20))
        attributes = _attributes(plan, pool.device, calibration_db)
        if output is None:
            return _in_memory(plan, attributes, pool, progress)
        _fill_store(plan, attributes, output, overwrite, pool, progress)
    return open_store(output)


def _require_input_safe(channels: ChannelSource, output: Location, *, overwrite: bool) -> None:
    if isinstance(channels, str | os.PathLike):
        require_apart([output], [channels])
        return
    require_apart([output], [getattr(channels, "encoding", {}).get("source")])
    # An xarray does not always say where it is read from.
    if overwrite and "channels" in own_arrays(read_description(folder_at(output)) or {}):
        raise InputError(
            f"{output}: holds channels, and perhaps is the input, which writing it would destroy. "
            "Choose another output."
        )


def _warnings(instrument: Instrument) -> Iterator[str]:
    yield from sonar_warnings(instrument)
    yield from sampling_warnings(instrument)
    yield from capon_warnings(instrument)
    if instrument.sonar.planar:
        yield from planar_near_field_warnings(instrument)


def _check_calibration(plan: ChannelPlan, calibration_db: float | None) -> None:
    if calibration_db is None:
        return
    if plan.simulated:
        raise InputError("calibration_db: is for your own channels. A simulation's need none.")
    if not abs(calibration_db) <= _MOST_CALIBRATION_DB:
        raise InputError(f"calibration_db: must lie between -300 and 300, not {calibration_db:g}.")


def _stored_bytes(plan: ChannelPlan) -> float:
    return 12.0 * math.prod(Instrument.of(plan.view).view_shape)


def _task_bytes(plan: ChannelPlan, pings: int) -> float:
    """Estimate the memory of a batch, and refuse what is too large."""
    record = plan.record
    instrument = Instrument.of(plan.scenario)
    require_workable(instrument)
    far_m = instrument.sonar.range_m[1]
    if (loss_db := 2e-3 * instrument.absorption_db_km * far_m) > MOST_LOSS_DB:
        raise InputError(
            f"sonar.range_m: absorption takes {loss_db:.0f} dB from an echo at {far_m:g} m, beyond "
            f"the limit of {MOST_LOSS_DB:.0f} dB. Shorten the range. {IN_SECONDS}"
        )
    padded = instrument.padded_samples
    channels = float(record.elements) * (padded.stop - padded.start)
    pixels = math.prod(map(float, instrument.view_shape))
    read = 2.0 * record.elements * record.samples * max(record.variable.dtype.itemsize, 4)
    needed = pings * (read + 8 * channels + 32 * pixels) + 24 * channels + _RESAMPLING_BYTES
    if max(channels, pixels) > _MOST_ARRAY_VALUES or record.elements > MOST_ELEMENTS:
        raise InputError(
            f"The job is too large: a ping needs about {format_bytes(needed)} of memory. Reduce "
            f"sonar.range_m, raise the steps, or take fewer elements, {MOST_ELEMENTS} at most."
        )
    if instrument.sonar.planar:
        empty = Scenario(sonar=instrument.sonar, water=plan.scenario.water)
        require_planar_keys(empty, ())
        needed += planar_bytes(build_scene(empty), pings)
    return needed


def _attributes(plan: ChannelPlan, device: str, calibration_db: float | None) -> dict[str, Any]:
    optional = {
        "calibration_db": calibration_db,
        "beamformer": plan.name,
        "beamformer_response": plan.response and plan.response.to_json(),
    }
    return {
        **simulated_attributes(plan.scenario, device),
        **stamp("beamformed"),
        "simulated": plan.simulated,
        "calibrated": plan.simulated or calibration_db is not None,
        "self_calibrated": plan.learned is not None,
        "beam_shape": list(Instrument.of(plan.view).view_shape),
        **{name: value for name, value in optional.items() if value is not None},
    }


def _variables(plan: ChannelPlan) -> dict[str, Variable]:
    gains = None if plan.learned is None else plan.learned.gains.astype(np.complex64)
    return beamformed_variables(plan.view, plan.numbers, Instrument.of(plan.view).element_m, gains)


def _in_memory(
    plan: ChannelPlan, attributes: Mapping[str, Any], pool: Workers, progress: Progress | None
) -> "xr.Dataset":
    variables = _variables(plan)
    arrays = {
        name: np.zeros(item.shape, item.dtype) if item.values is None else item.values
        for name, item in variables.items()
    }
    _form_pings(plan, MemoryWriter(arrays), range(plan.numbers.size), pool, progress)
    return as_dataset(variables, arrays, attributes)


def _digest(record: ChannelRecord) -> str:
    """Reading all of it also finds any NaN before the output is touched."""
    clock = f"{record.start_s:.9e} {record.rate_hz:.9e} {record.numbers.tolist()}"
    digest = hashlib.sha256(clock.encode())
    for ping in range(record.rows.size):
        digest.update(np.ascontiguousarray(record.read([ping])).data)
    return digest.hexdigest()


def _fill_store(
    plan: ChannelPlan,
    attributes: Mapping[str, Any],
    output: Location,
    overwrite: bool,
    pool: Workers,
    progress: Progress | None,
) -> None:
    folder = folder_at(output)
    variables = _variables(plan)
    description_to_keep(folder, overwrite=overwrite)  # to refuse before the long reading
    attributes = {**attributes, "source_sha256": [_digest(plan.record)]}
    with sole_writer(folder.location):
        if (found := description_to_keep(folder, overwrite=overwrite)) is None:
            capacity.require_disk(folder, plan.numbers.size * _stored_bytes(plan))
            condition = lay_out(folder, variables, attributes)
        elif plan.former is not None:
            raise InputError(
                f"{folder.location}: exists, and nothing tells whether your beamformer has changed "
                "since. Choose another output, or replace it with overwrite=True."
            )
        else:
            condition = resume_beamforming(folder, found, variables, attributes)
        if missing := np.flatnonzero(missing_pings(condition)).tolist():
            write_description(folder, with_device(read_description(folder) or {}, pool.device))
        _form_pings(plan, StoreWriter.on(folder, condition.arrays), missing, pool, progress)


def _form_pings(
    plan: ChannelPlan,
    writer: Writer,
    missing: Sequence[int],
    pool: Workers,
    progress: Progress | None,
) -> None:
    most_bytes = min(pool.room_bytes / 2, _task_bytes(plan, 1) + _MOST_BATCH_BYTES)
    most_pings = BATCH_PINGS if plan.former is None else 1
    while most_pings > 1 and _task_bytes(plan, most_pings) > most_bytes:
        most_pings //= 2
    batches = plan_batches(missing, most_pings, pool.computing)
    task = partial(_write_steps, plan, writer, pool.device)
    pool.run_in_steps(task, batches, plan.numbers.size, progress)


def _formed(
    plan: ChannelPlan, pings: Sequence[int], backend: Backend, _: int
) -> list[tuple[int, Array, Array]]:
    instrument = Instrument.of(plan.scenario)
    channels = plan.channels(plan.record.read(pings), instrument, backend)
    beams = (plan.former or plan.beamformer).beams(channels, instrument, backend)
    sv = volume_backscatter_db(beams, plan.beamformer, instrument, backend)
    sizes = zip(beams.shape[1:], Instrument.of(plan.view).view_shape, strict=True)
    shown = slice(None), *(slice((whole - kept) // 2, (whole + kept) // 2) for whole, kept in sizes)
    return list(zip(pings, backend.to_host(beams)[shown], backend.to_host(sv)[shown], strict=True))


def _write_steps(
    plan: ChannelPlan, writer: Writer, device: str, pings: Sequence[int]
) -> Iterator[int]:
    """The first step computes the batch, and each later one writes a ping."""
    parts = run_batch_on(device, partial(_formed, plan), pings)
    yield 0
    for part in parts:
        for ping, beams, sv in part:
            writer.write([("beams", (ping,), beams[None]), ("sv", (ping,), sv[None])])
            writer.mark_written([range(ping, ping + 1)])
            yield 1
