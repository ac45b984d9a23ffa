import numpy as np

from drengine.runtime.buffers import empty_cube

SHAPE = (1500, 1000)


def test_memory_is_reused_only_once_every_view_is_gone():
    view = empty_cube(SHAPE, np.float32)[:, 3].T
    address = view.ctypes.data - 12
    other = empty_cube(SHAPE, np.float32)
    assert not np.shares_memory(view, other)
    del view
    assert empty_cube(SHAPE, np.int32).ctypes.data == address
