"""Replay a launch with real threads, under ThreadSanitizer or under AddressSanitizer and UBSan."""

import os
import struct
import subprocess

import numpy as np

from tests.gpu.host.card import compiled
from tests.gpu.host.driver import KERNEL

_SANITIZERS = {"races": "thread", "bounds": "address,undefined"}
_PAIRS_OF_BLOCKS = 4


def sanitized_program(source, watching):
    plain = source.replace('extern "C" ', "")
    cases = "".join(
        f'if (name == "{name}") return team ? call_with(odd::{name}, given)'
        f" : call_with(even::{name}, given);\n"
        for name, _, _ in KERNEL.findall(source)
    )
    text = (
        f'#include "threads.hpp"\nnamespace even {{\n{plain}}}\nnamespace odd {{\n{plain}}}\n'
        f"static void run_kernel(const std::string& name, int team, void** given)"
        f"{{{cases} abort();}}"
    )
    return compiled(
        text, "-O1", "-pthread", f"-fsanitize={_SANITIZERS[watching]}", "-fno-sanitize-recover=all"
    )


def findings(program, name, grid, threads, arguments):
    """The sanitizer's report, which is empty if all is well."""
    packed = b""
    for value in arguments:
        on_card = not isinstance(value, np.ndarray | np.generic)
        packed += (
            struct.pack("NN", on_card, value.nbytes) + (value.get() if on_card else value).tobytes()
        )
    ended = subprocess.run(
        [program, name, *map(str, (*(*grid, 1)[:2], threads, _PAIRS_OF_BLOCKS))],
        input=packed,
        capture_output=True,
        timeout=120,
        env={
            **os.environ,
            "ASAN_OPTIONS": "detect_leaks=0",
            "TSAN_OPTIONS": "halt_on_error=1 atexit_sleep_ms=0",
        },
    )
    return f"{name}: {ended.stderr.decode()[:3000]}" if ended.returncode else ""
