import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from imaging.backend import buffers


def test_a_buffer_is_used_again_once_no_view_of_it_is_left():
    with buffers.reusing_buffers():
        first = buffers.empty((1000, 1000), np.float32)
        address, view = first.ctypes.data, first[3:].T
        del first
        second = buffers.empty((1000, 1000), np.float32)
        assert not np.shares_memory(second, view)
        view[:] = 1
        del view
        third = buffers.zeros((1000, 1000), np.float32)
        assert (third.ctypes.data, third.any()) == (address, False)


@given(st.lists(st.integers(2**17, 2**23), min_size=1, max_size=200))
def test_varied_sizes_do_not_pile_up(sizes):
    with buffers.reusing_buffers():
        for size in sizes:
            assert buffers.empty((size,), np.uint8).ctypes.data % 64 == 0
        assert sum(raw.size for raw, _ in buffers._jobs[0]) < 4 * max(sizes)
    assert buffers._jobs == []
