"""The launcher of Capon's beamformer."""

from typing import Any

from numpy import complex64, float32, float64, int32

from gpu.launching import Array, blocks_of, constant, launch, pointer


def capon_beams(
    channels: Array, padding: int, scales: Array, range_m: Array, sine: Array, element_m: Array,
    staves: Any, first_sample: float, samples_per_m: float, turns_per_m: float, interpolator: Any,
    beams: Array,
) -> None:  # fmt: skip
    if staves.count > constant("MOST_STAVES"):
        raise ValueError(f"Capon's kernel has no room for {staves.count} staves.")
    threads = constant("CAPON_THREADS")
    launch(
        "capon_beams",
        (blocks_of(beams[0].size, threads), len(beams)),
        threads,
        pointer(channels, complex64),
        *map(int32, (*channels.shape[1:], padding)),
        pointer(scales, float32),
        pointer(range_m, float64),
        int32(range_m.size),
        pointer(sine, float32),
        pointer(staves.channel, int32),
        pointer(element_m, float32),
        pointer(staves.first_stave, int32),
        pointer(staves.shares, float32),
        *map(int32, (staves.channel.size, staves.count, staves.subarray)),
        float32(staves.loading),
        *map(float64, (first_sample, samples_per_m)),
        float32(turns_per_m),
        pointer(interpolator.whole, float32),
        pointer(beams, complex64),
        int32(beams[0].size),
    )
