"""List the kernels' inner loops that run out of vector registers.

    python tools/spills.py [--avx2] [--show KERNEL]

It compiles what several networks, fast models and filters use, which takes some minutes, and reads the assembly.
A *spill* stores a vector on the stack. A loop that only loads from there is reading constants, which is cheap.
"""

import argparse
import gc
import re
import tempfile
from collections.abc import Iterator

import cpu
import numba
import numpy as np

import teflow
from teflow import blocks

NETWORKS = [
    ("crowded_band", {}),
    ("te_ciod_4", {"network.fec": "ldpc-1/2", "network.max_doppler_hz": 50}),
    ("te_ciod_4", {"network.code": "pciod", "network.constellation": "qam16", "network.antennas": 2}),
]
MODELS = [{}, {"network.antennas": 2}, {"network.code": "pciod"}, {"network.protocol": "repetition"}]

_LABEL = re.compile(r"^(\.LBB\w+):")
_JUMP = re.compile(r"^\s+(?:j\w+|b|b\.\w+|cbn?z|tbn?z)\s.*?(\.LBB\w+)$")
_VECTOR = re.compile(r"^\s+(?:v\w+p[sd]\s.*%[yz]mm|\w+\s+v\d+\.4s)")
_SPILL = re.compile(r"^\s+(?:vmov\w+\s+%[yz]mm\d+, -?\d*\(%r[sb]p\)|st[rp]\s+q\d+,.*\[sp)")


def compile_kernels() -> None:
    for name, keys in NETWORKS:
        teflow.load(name, keys).build(bursts=4).run()
    for keys in MODELS:
        teflow.sweep(teflow.load("paper", keys), {"network.power_db": [10]}, workers=1, resume=False)
    for block in blocks.FirFilter(np.ones(8)), blocks.FftFilter(np.ones(99)), blocks.RationalResampler(2, 3):
        teflow.run_block(block, np.ones(9, np.complex64))


def inner_loops(assembly: str) -> Iterator[list[str]]:
    """From a label to a jump back to it, with no other loop in between."""
    lines, labels, last_end = assembly.splitlines(), {}, 0
    for number, line in enumerate(lines):
        if label := _LABEL.match(line):
            labels[label[1]] = number
        elif (jump := _JUMP.match(line)) and labels.get(jump[1], 0) > last_end:
            yield lines[labels[jump[1]] : (last_end := number) + 1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--avx2", action="store_true", help=cpu.AVX2_HELP)
    parser.add_argument(
        "--show", metavar="KERNEL", help="print the spilling loops of those with this in their name"
    )
    options = parser.parse_args()
    if options.avx2:
        cpu.keep_to_avx2()
    print(cpu.describe())
    with tempfile.TemporaryDirectory() as numba.config.CACHE_DIR:  # a cached kernel has no assembly
        compile_kernels()
    kernels = [each for each in gc.get_objects() if type(each).__name__ in ("Kernel", "CPUDispatcher")]
    loops = 0
    for kernel in sorted(kernels, key=lambda each: (each.__module__, each.__name__)):
        name = f"{kernel.__module__}.{kernel.__name__}"
        for assembly in list(kernel.inspect_asm().values())[:1]:
            for loop in inner_loops(assembly):
                vectors, spills = (sum(map(bool, map(each.match, loop))) for each in (_VECTOR, _SPILL))
                loops += vectors > 0
                if spills:
                    print(f"{name:65}{spills:3} spills in {vectors:3} vector instructions")
                    if options.show and options.show in name:
                        print("\n".join(loop))
    print(f"{loops} inner loops have vector instructions")


if __name__ == "__main__":
    main()
