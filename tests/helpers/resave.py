"""For GNU Radio's own Python: open each .grc as Companion does, save it in place, and print its complaints."""

import json
import logging
import sys

from gnuradio import gr
from gnuradio.grc.core.platform import Platform

complaints = []
handler = logging.Handler(logging.WARNING)
handler.emit = lambda record: complaints.append(record.getMessage())
logging.getLogger("gnuradio.grc").addHandler(handler)

platform = Platform(name="test", prefs=gr.prefs(), version=gr.version(), version_parts=("3", "10", "0"))
platform._docstring_extractor.query = lambda *_: None  # it would import all of GNU Radio
own = [f"{gr.prefix()}/share/gnuradio/grc/blocks/{name}.yml" for name in sys.argv[2].split(",")]
platform.build_library([sys.argv[1], *own])
kinds = [kind for kind in platform.blocks if kind.startswith("teflow_")]

fresh = platform.make_flow_graph()
fresh.options_block.params["id"].set_value("every_block")
for kind in kinds:
    block = fresh.new_block(kind)
    block.params["id"].set_value(kind)
fresh.rewrite()
fresh.validate()
complaints += [f"{each}: {text}" for each, text in fresh.iter_error_messages() if "not connected" not in text]

for path in sys.argv[3:]:
    graph = platform.make_flow_graph()
    if graph.import_data(platform.parse_flow_graph(path)):
        complaints.append(f"{path}: a connection was lost")
    graph.rewrite()
    graph.validate()
    complaints += [f"{path}: {each}: {text}" for each, text in graph.iter_error_messages()]
    platform.save_flow_graph(path, graph)
print(json.dumps({"kinds": kinds, "complaints": complaints}))
