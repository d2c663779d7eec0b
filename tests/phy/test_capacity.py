import numpy as np
import pytest
from support import noise

from teflow.phy.antennas.stacking import whitened
from teflow.phy.capacity import mutual_information
from teflow.phy.frame import Frame


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize(
    ("code", "relays"),
    [("te-ciod", 4), ("te-cod", 8), ("pciod", 6), ("flowgraphs/designs/quasi_orthogonal.toml", 4)],
)
def test_it_is_the_log_det_of_the_real_equivalent_channel(code, relays, antennas):
    frame, rng = (
        Frame(code=code, relays=relays, constellation="qpsk", antennas=antennas),
        np.random.default_rng(1),
    )
    design = whitened(frame).design
    channel = 5 * noise(rng, 2, design.relays, 3)
    variances = rng.uniform(1, 4, (2, design.noise_groups, 3))
    steps = design.codeword(np.eye(2 * design.symbols).view(complex)) - design.codeword(
        np.zeros(design.symbols)
    )
    columns = (
        np.einsum("vtk,bkw->bwtv", steps, channel) / variances[:, design.noise_group].mT[..., None] ** 0.5
    )
    form = (columns.conj().mT @ columns).real
    expected = np.linalg.slogdet(np.eye(len(steps)) + form)[1] / np.log(4)
    np.testing.assert_allclose(mutual_information(frame, channel, variances), expected, rtol=1e-3)
