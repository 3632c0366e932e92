import ctypes
import signal

import numpy as np
import pytest
from numba.extending import overload

from designkit.jit import compiled

# As Ctrl-C does, this only marks the signal. Python's next instruction then raises.
press_ctrl_c = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(
    ctypes.cast(ctypes.pythonapi.PyErr_SetInterruptEx, ctypes.c_void_p).value
)
SIGINT = int(signal.SIGINT)


@compiled
def one_array(press):
    press(SIGINT)
    return np.ones(3)


@compiled
def array_and_number(press):
    return one_array(press), 1.0


@compiled
def three_arrays(press):
    return one_array(press), np.ones(2), np.arange(2)


@pytest.mark.parametrize("kernel", [one_array, array_and_number, three_arrays])
def test_ctrl_c_inside_a_kernel_that_returns_arrays_is_a_keyboard_interrupt(kernel):
    with pytest.raises(KeyboardInterrupt):
        np.shape(kernel(press_ctrl_c)[0])
    assert signal.getsignal(SIGINT) is signal.default_int_handler


def test_another_handler_is_called_once_and_the_result_is_kept():
    calls = []
    before = signal.signal(SIGINT, lambda number, _: calls.append(number))
    try:
        sizes = [len(array) for array in three_arrays(press_ctrl_c)]
    finally:
        signal.signal(SIGINT, before)
    assert (sizes, calls) == ([3, 2, 2], [SIGINT])


def test_ctrl_c_does_not_wait_for_the_compiler():
    def interrupting():
        pass

    @overload(interrupting)
    def while_compiling():
        signal.raise_signal(SIGINT)
        return lambda: None

    kernel = compiled(lambda: interrupting())
    with pytest.raises(KeyboardInterrupt):
        kernel()
    assert not kernel.signatures
