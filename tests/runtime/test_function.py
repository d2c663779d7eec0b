import numpy as np
import pytest

from teflow import InputError, function_block, run_block


@function_block
def blend(first, second, share=0.5, *, gain=1):
    return gain * (share * first + (1 - share) * second)


def test_arguments_become_ports_and_live_parameters():
    block = blend(share=0.25)
    assert [port.name for port in block.declared_ports()] == ["first", "second", "output"]
    block.set(gain=2.5)
    assert run_block(block, [4.0], [8.0]).items.tolist() == [17.5]
    with pytest.raises(InputError, match="did you mean 'share'"):
        blend(shar=1)


def test_declarations_reach_the_runtime():
    @function_block(input=np.int16, output=np.float32, ratio=(1, 2), history=1)
    def steps(*streams):
        return np.diff(sum(streams))[::2] / 2

    sent = run_block(steps(), [1, 2, 5, 9], [0, 0, 1, 1], chunk=1).items
    assert (sent.dtype, sent.tolist()) == (np.float32, [0.5, 2])


@pytest.mark.parametrize("function", [lambda: 0, lambda x, ratio=1: x, lambda x, **more: x, np.float32])
def test_unfit_functions_are_refused(function):
    with pytest.raises(TypeError):
        function_block(function)
