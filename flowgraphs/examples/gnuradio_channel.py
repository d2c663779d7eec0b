"""GNU Radio's half of gnuradio_channel.toml. Run it with GNU Radio's Python, and stop it with Ctrl-C."""

import argparse

from gnuradio import channels, gr, zeromq

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--source", default="tcp://127.0.0.1:5555", help="where teflow's sink listens")
parser.add_argument("--sink", default="tcp://127.0.0.1:5556", help="where to listen for teflow's source")
parser.add_argument("--noise", type=float, default=0.002, help="RMS, against full scale")
options = parser.parse_args()

source = zeromq.pull_source(gr.sizeof_gr_complex, 1, options.source, pass_tags=True)
channel = channels.channel_model(
    noise_voltage=options.noise,
    frequency_offset=1e-3,  # cycles per sample
    epsilon=1.0,
    taps=[0.9, 0.3j, -0.1],
    noise_seed=1,
)
sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, options.sink, pass_tags=True)

graph = gr.top_block()
graph.connect(source, channel, sink)
graph.run()
