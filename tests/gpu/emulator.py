"""Compile the CUDA source for the host, under the address and undefined-behaviour sanitizers."""

import re
import struct
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

DTYPES = {
    "int": np.int32,
    "unsigned": np.uint32,
    "float": np.float32,
    "double": np.float64,
    "float2": np.complex64,
}
KERNEL = re.compile(
    r'extern "C" __global__ void(?: __launch_bounds__\(\w+\))?\s+(\w+)\((.*?)\) \{(.*?)\n\}', re.S
)


@dataclass
class Parameter:
    kind: str
    pointer: bool
    const: bool


class HostProgram:
    def __init__(self, source, folder, optimise="-O1"):
        self.parameters, cases = {}, []
        for name, listed, body in KERNEL.findall(source):
            self.parameters[name] = [
                Parameter(
                    re.findall(r"\w+", text.replace("const", ""))[0], "*" in text, "const" in text
                )
                for text in listed.split(",")
            ]
            passed = ", ".join(
                f"arguments[{index}]" + ("" if item.pointer else f".value<{item.kind}>()")
                for index, item in enumerate(self.parameters[name])
            )
            barriers = int("__syncthreads" in body)
            cases.append(
                f'if (name == "{name}") {{ body = [] {{ {name}({passed}); }}; return {barriers}; }}'
            )
        selector = "static bool select_kernel(const std::string& name) {" + "\n".join(cases)
        self.program = folder / "kernels"
        subprocess.run(
            [
                *("g++", "-std=c++17", optimise, "-x", "c++", "-", "-o", self.program),
                *("-fsanitize=address,undefined", "-fno-sanitize-recover=all"),
                *("-include", Path(__file__).with_name("host_cuda.hpp")),
            ],
            input=f"{source}\n{selector} std::abort(); }}",
            text=True,
            check=True,
        )

    def launch(self, name, grid, threads, values):
        """Run a kernel on NumPy arrays and scalars, and copy back what it may write."""
        packed = b"".join(struct.pack("N", value.nbytes) + value.tobytes() for value in values)
        ended = subprocess.run(
            [self.program, name, *map(str, (*grid, 1)[:2]), str(threads)],
            input=packed,
            capture_output=True,
            env={"ASAN_OPTIONS": "detect_leaks=0"},
        )
        if ended.returncode:
            raise RuntimeError(f"{name} failed:\n{ended.stderr.decode()[:3000]}")
        offset = 0
        for value, parameter in zip(values, self.parameters[name], strict=True):
            if parameter.pointer and not parameter.const:
                value.flat = np.frombuffer(ended.stdout, value.dtype, value.size, offset)
            offset += value.nbytes
