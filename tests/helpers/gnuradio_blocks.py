"""Runs in GNU Radio's Python: passes the arrays of an .npz file through its blocks, each by its name."""

import sys
from pathlib import Path

import numpy as np
from gnuradio import analog, blocks, digital, filter, gr

RATE = 240e3
ENCODINGS = {
    "pcm8": blocks.FORMAT_PCM_U8,
    "pcm16": blocks.FORMAT_PCM_16,
    "pcm24": blocks.FORMAT_PCM_24,
    "pcm32": blocks.FORMAT_PCM_32,
    "float": blocks.FORMAT_FLOAT,
}
BLOCKS = {
    "quadrature_demod": lambda: analog.quadrature_demod_cf(RATE / (2 * np.pi * 75e3)),
    "frequency_mod": lambda: analog.frequency_modulator_fc(2 * np.pi * 75e3 / RATE),
    "iir": lambda: filter.iir_filter_ffd([0.1, 0.2, -0.05], [1, -1.2, 0.7, -0.1], False),
    "deemphasis": lambda: analog.fm_deemph(RATE, 75e-6),
    "shaper": lambda: filter.interp_fir_filter_ccf(4, filter.firdes.root_raised_cosine(4, 4, 1, 0.35, 49)),
    "matched": lambda: filter.fir_filter_ccf(2, filter.firdes.root_raised_cosine(1, 5.5, 1, 0.25, 67)),
    "costas2": lambda: digital.costas_loop_cc(0.02, 2),
    "costas4": lambda: digital.costas_loop_cc(0.02, 4),
    "costas8": lambda: digital.costas_loop_cc(0.02, 8),
    # The same loop as teflow's: the natural frequency for a noise bandwidth of 0.2 %, and the slope per sample.
    "symbol_sync": lambda: digital.symbol_sync_cc(
        digital.TED_GARDNER, 4.3, 0.00377, 0.7071, 1.078 / 4.3, 0.043
    ),
}


def source(items):
    return (blocks.vector_source_c if np.iscomplexobj(items) else blocks.vector_source_f)(items.tolist())


def through(block, items):
    is_complex = block.output_signature().sizeof_stream_item(0) == gr.sizeof_gr_complex
    graph, sink = gr.top_block(), blocks.vector_sink_c() if is_complex else blocks.vector_sink_f()
    graph.connect(source(items), block, sink)
    graph.run()
    return np.array(sink.data())


def write_wav(path, subformat, frames):
    graph, sink = gr.top_block(), blocks.wavfile_sink(str(path), 2, 44100, blocks.FORMAT_WAV, subformat)
    for channel in range(2):
        graph.connect(source(frames[:, channel]), (sink, channel))
    graph.run()
    sink.close()


def read_wav(path):
    graph, reader = gr.top_block(), blocks.wavfile_source(str(path))
    sinks = [blocks.vector_sink_f() for _ in range(reader.channels())]
    for channel, sink in enumerate(sinks):
        graph.connect((reader, channel), sink)
    graph.run()
    return np.transpose([sink.data() for sink in sinks])


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    inputs = np.load(folder / "inputs.npz")
    outputs = {name: through(make(), inputs[name]) for name, make in BLOCKS.items()}
    for name, subformat in ENCODINGS.items():
        write_wav(folder / f"theirs_{name}.wav", subformat, inputs["stereo"])
        outputs[name] = read_wav(folder / f"ours_{name}.wav")
    np.savez(folder / "outputs.npz", **outputs)
