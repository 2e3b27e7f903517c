"""Write whole compressed chunks on the calling thread.

zarr passes each write through one event loop and two more threads. For an import, which writes
nine bytes for each that it reads, that doubles the time.
"""

from pathlib import Path
from typing import Any

from numcodecs import Blosc
from zarr.storage import LocalStore

from imaging.backend.base import Array
from imaging.io.files import write_whole

_SHUFFLES = {"shuffle": Blosc.SHUFFLE, "bitshuffle": Blosc.BITSHUFFLE}


def write_rows(array: Any, first: int, block: Array) -> None:
    """`array[first : first + len(block)] = block`, for rows that start a chunk."""
    if not isinstance(array.store, LocalStore) or block.shape != array.chunks:
        array[first : first + len(block)] = block
        return
    settings = array.compressors[0].to_dict()["configuration"]
    codec = Blosc(settings["cname"], settings["clevel"], _SHUFFLES[settings["shuffle"]])
    key = array.metadata.encode_chunk_key((first // len(block), *[0] * (block.ndim - 1)))
    little_endian = block.astype(block.dtype.newbyteorder("<"), copy=False)
    write_whole(Path(array.store.root, array.path, key), codec.encode(little_endian))
