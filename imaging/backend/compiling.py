"""How a kernel is compiled: once for all commands, and beside the others that its job will need.

`kernels.json` records each kernel's argument types, and the kernels that some typical jobs call.
It only tells what to compile ahead, so a kernel that it lacks or misstates works all the same.
"""

import contextlib
import functools
import gc
import json
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from numba.core import sigutils, types
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from imaging.backend.cache_keys import digest_of
from imaging.backend.interrupts import INTERRUPTED

RECORD = Path(__file__).with_name("kernels.json")
KERNELS: dict[str, "Kernel"] = {}
"""Those that have been imported, by name."""

_PATIENCE_S = 15.0  # longer than any kernel takes; whoever holds it for longer has been suspended
_called: set[str] = set()
_handed_out: set[str] = set()


class _KernelCache(FunctionCache):
    def holds(self, signature: Any, context: Any) -> bool:
        key = FunctionCache._index_key(self, signature, context.codegen())
        with contextlib.suppress(OSError):
            return self._cache_file.load(key) is not None
        return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it can compile, which finished code has no use for.
        with contextlib.suppress(OSError):
            return FunctionCache._load_overload(self, sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next command's time
            FunctionCache.save_overload(self, sig, data)


class Kernel(CPUDispatcher):
    """A function that numba compiles when it is first called, unless any process has done so."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals={}, targetoptions={"nopython": True, **options})
        self.name = f"{function.__module__}:{function.__name__}"
        KERNELS[self.name] = self

    def __reduce__(self) -> Any:
        return self.py_func.__name__

    @functools.cached_property
    def _stored(self) -> _KernelCache | None:
        # Not on import, as the functions that it calls may stand below it.
        try:
            self.py_func.__qualname__ += f"_{digest_of(self)}"
            cache = _KernelCache(self.py_func)  # type: ignore[no-untyped-call]
        except (OSError, RuntimeError):  # no source file, or no writable folder for the cache
            return None
        self._cache: Any = cache
        return cache

    def compile(self, sig: Any) -> Any:
        """Give the machine code for some argument types. numba calls this when it has none."""
        given = tuple(sigutils.normalize_signature(sig)[0])
        signature = tuple(map(as_writable, given))
        with global_compiler_lock:
            _called.add(self.name)
            if signature in self.overloads or self._is_stored(signature):
                super().compile(signature)
            elif INTERRUPTED.is_set():
                raise KeyboardInterrupt
            else:
                _explain_the_pause()
                self._hand_out_the_rest()
                with self._alone(_PATIENCE_S), _no_garbage_collection():
                    super().compile(signature)
            result: Any = self.overloads[signature]
            if given not in self.overloads:
                self.add_overload(result._replace(signature=result.signature.replace(args=given)))
        return result.entry_point

    def _is_stored(self, signature: Any) -> bool:
        return self._stored is not None and self._stored.holds(signature, self.targetctx)

    @contextlib.contextmanager
    def _alone(self, patience_s: float) -> Iterator[bool]:
        """Wait for any process that is compiling this kernel, and tell whether none is now."""
        import filelock

        with contextlib.ExitStack() as held:
            is_alone = False
            if self._stored is not None:
                path = Path(self._stored.cache_path, f"{self.name.partition(':')[2]}.lock")
                with contextlib.suppress(OSError, NotImplementedError):
                    lock = filelock.FileLock(path)
                    held.enter_context(lock.acquire(patience_s, poll_interval=0.01))
                    is_alone = True
            yield is_alone

    def _hand_out_the_rest(self) -> None:
        if self._stored is None:
            return
        tasks = []
        for name in expected_after(self.name, _called):
            if name in KERNELS and name not in _handed_out:
                _handed_out.add(name)
                signature = recorded_signature(name)
                if not KERNELS[name]._is_stored(signature):
                    tasks.append(functools.partial(_store, KERNELS[name], signature))
        if tasks:
            from imaging.backend.compilers import run_aside

            run_aside(tasks, Path(self._stored.cache_path))


def _store(kernel: Kernel, signature: Any) -> None:
    """Compile into the cache, unless another process is at it."""
    gc.disable()
    kernel.targetctx.refresh()  # slow at first, and nobody should wait for that
    with kernel._alone(0) as is_alone:
        if is_alone:
            CPUDispatcher.compile(kernel, signature)


def as_writable(kind: Any) -> Any:
    """Give the type for which a kernel is compiled. Its code serves read-only arrays as well."""
    if isinstance(kind, types.Array):
        return kind.copy(readonly=False)
    if isinstance(kind, types.BaseTuple):
        return types.BaseTuple.from_types(
            [as_writable(item) for item in cast(Any, kind)], getattr(kind, "instance_class", None)
        )
    return kind


@functools.cache
def _record() -> Any:
    return json.loads(RECORD.read_text("utf-8"))


def recorded_signature(name: str) -> tuple[Any, ...]:
    return tuple(sigutils.normalize_signature(f"({_record()['signatures'][name]},)")[0])


def expected_after(name: str, called: set[str]) -> list[str]:
    """List the kernels still to come, by the recorded jobs that are most like this one."""
    jobs = [job for job in _record()["jobs"].values() if name in job]
    likeness = [len(called.intersection(job)) for job in jobs]
    alike = [job for job, shared in zip(jobs, likeness, strict=True) if shared == max(likeness)]
    votes = Counter(other for job in alike for other in job[job.index(name) :])
    return [
        other
        for other, count in votes.items()
        if 2 * count >= len(alike) and other not in called and other in _record()["signatures"]
    ]


@functools.cache
def _explain_the_pause() -> None:
    logging.getLogger("plumesonar").info("Compiling the CPU kernels; later runs reuse them.")


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """It takes a tenth of the compiler's time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
