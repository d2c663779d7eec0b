"""The FFT for kernels, from rocket-fft. It runs along the last axis, does not scale, and may work in place."""

import numpy as np
from rocket_fft import c2c

from teflow._jit import Array, lean_kernel

_LAST_AXIS = np.array([-1])


@lean_kernel
def fft(samples: Array, spectra: Array) -> None:
    c2c(samples, spectra, _LAST_AXIS, True, 1.0, 1)


@lean_kernel
def inverse_fft(spectra: Array, samples: Array) -> None:
    c2c(spectra, samples, _LAST_AXIS, False, 1.0, 1)
