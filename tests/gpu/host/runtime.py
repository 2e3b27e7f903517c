"""The CUDA runtime: the device's facts, its memory, and waiting for it."""

import ctypes

from tests.gpu.host.card import card, replace

_libc = ctypes.CDLL(None)
_libc.aligned_alloc.restype = ctypes.c_void_p
_libc.aligned_alloc.argtypes = [ctypes.c_size_t] * 2
_libc.free.argtypes = [ctypes.c_void_p]
_WARP_SIZE, _PROCESSORS, _MAJOR, _MINOR = 10, 16, 75, 76


def _allocate(size, flags=0):
    return _libc.aligned_alloc(512, size + -size % 512)


def _malloc(size):
    card.allocations[address := _allocate(size)] = size
    card.counts["syncs"] += 1
    if card.computes:
        ctypes.memset(address, 255, size)  # NaN, so that reading what was never written shows
    return address


def _free(address):
    card.counts["syncs"] += 1
    del card.allocations[address]
    _libc.free(address)


def _on_device(address):
    return any(start <= address < start + size for start, size in card.allocations.items())


def _copy_later(target, source, size, kind, stream):
    if _on_device(target) and _on_device(source):
        card.launched("copy", 2 * size)
    else:
        card.counts["uploaded_bytes" if _on_device(target) else "downloaded_bytes"] += size
    if card.computes:
        ctypes.memmove(target, source, size)
    elif not _on_device(target):
        ctypes.memset(target, 0, size)  # the host may go on to use it


def _copy(target, source, size, kind):
    _copy_later(target, source, size, kind, 0)
    _wait()


def _fill(address, value, size, stream=0):
    card.launched("fill", size)
    if card.computes:
        ctypes.memset(address, value, size)


def _wait(stream=0):
    card.counts["syncs"] += 1


def _memory():
    _wait()
    return card.memory_bytes - sum(card.allocations.values()), card.memory_bytes


def _attribute(which, device):
    major, minor = card.capability
    return {_WARP_SIZE: 32, _PROCESSORS: 128, _MAJOR: major, _MINOR: minor}.get(which, 0)


def _properties(device):
    major, minor = card.capability
    return {
        "name": b"Host",
        "major": major,
        "minor": minor,
        "totalGlobalMem": card.memory_bytes,
        "warpSize": 32,
    }


def install():
    from cupy_backends.cuda.api import runtime

    answers = {
        **dict.fromkeys(["setDevice", "_ensure_context", "eventRecord", "eventDestroy"]),
        **dict.fromkeys(
            ["getDevice", "streamIsCapturing", "pointerGetMemoryType", "eventQuery"], 0
        ),
        **dict.fromkeys(["getDeviceCount", "eventCreateWithFlags"], 1),
        **dict.fromkeys(["driverGetVersion", "runtimeGetVersion"], 13000),
    }
    replace(runtime, **{name: lambda *_, answer=answer: answer for name, answer in answers.items()})
    replace(
        runtime,
        deviceGetAttribute=_attribute,
        getDeviceProperties=_properties,
        memGetInfo=_memory,
        malloc=_malloc,
        free=_free,
        hostAlloc=_allocate,
        freeHost=lambda address: _libc.free(address),
        memcpy=_copy,
        memcpyAsync=_copy_later,
        memset=_fill,
        memsetAsync=_fill,
        streamSynchronize=_wait,
        deviceSynchronize=_wait,
    )
