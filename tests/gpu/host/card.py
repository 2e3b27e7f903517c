"""The make-believe card's state, and the means to put Python behind C's calls."""

import ctypes
import hashlib
import os
import re
import subprocess
import sys
import traceback
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).parent
BUILD = HERE.parents[2] / "build" / "host-cuda"


@dataclass
class Card:
    installed: bool = False
    capability: tuple = (8, 9)
    memory_bytes: int = 24 * 2**30
    computes: bool = True
    """Otherwise work is only counted."""
    failing_fft_plans: int = 0
    allocations: dict = field(default_factory=dict)
    counts: Counter = field(default_factory=Counter)
    faults: list = field(default_factory=list)

    def launched(self, name, touched_bytes):
        self.counts.update({"launches": 1, "device_bytes": touched_bytes, f"kernel {name}": 1})


card = Card()


def compiled(text, *options, header=False):
    """The path of what g++ makes of the text, kept by a hash of all that goes into it."""
    headers = [path.read_text() for path in sorted(HERE.glob("*.hpp"))]
    path = BUILD / hashlib.sha256(repr((text, options, headers)).encode()).hexdigest()[:16]
    path, language = (path.with_suffix(".gch"), "c++-header") if header else (path, "c++")
    if not path.exists():
        BUILD.mkdir(parents=True, exist_ok=True)
        draft = BUILD / f"{path.stem}-{os.getpid()}"
        (source := draft.with_suffix(".txt")).write_text(text)
        command = "g++", "-std=c++17", "-w", f"-I{HERE}", *options, "-x", language
        subprocess.run([*command, source, "-o", draft], check=True)
        os.replace(draft, path)
    return str(path)


def callback(function, result, arguments):
    """The address of a C function. No exception can cross C, so any is kept in `card.faults`."""

    finalizing, nothing = sys.is_finalizing, None if result is ctypes.py_object else 0

    def guarded(*values):
        if finalizing():  # CuPy frees its pools last of all, when this module is gone
            return nothing
        try:
            return function(*values)
        except Exception:
            card.faults.append(traceback.format_exc())
            return None if result is ctypes.py_object else 1

    pointer = ctypes.PYFUNCTYPE(result, *arguments)(guarded)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(pointer))
    return ctypes.cast(pointer, ctypes.c_void_p)


def _c_type(declared):
    if "*" in declared:
        return ctypes.py_object
    return {"int": ctypes.c_int, "unsigned": ctypes.c_uint}.get(
        declared.split()[0], ctypes.c_ssize_t
    )


def replace(module, **functions):
    """Cython's modules call each other through capsules, whose names are C signatures."""
    python = ctypes.pythonapi
    python.PyCapsule_GetName.restype = ctypes.c_char_p
    for name, function in functions.items():
        setattr(module, name, function)
        if name in module.__pyx_capi__:
            capsule = ctypes.py_object(module.__pyx_capi__[name])
            result, listed = re.fullmatch(
                r"(.*?)\((.*)\)", python.PyCapsule_GetName(capsule).decode()
            ).groups()
            arguments = [
                _c_type(text)
                for text in listed.split(",")
                if "__pyx" not in text and text != "void"
            ]
            python.PyCapsule_SetPointer(capsule, callback(function, _c_type(result), arguments))
