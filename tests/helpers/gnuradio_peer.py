"""Runs in GNU Radio's Python: sends known data for ever, and prints what it receives once that is all."""

import json
import sys
import time

import pmt
from gnuradio import blocks, gr, zeromq

kind, sink_pattern, source_pattern, sink_address, source_address, count = sys.argv[1:]
graph = gr.top_block()

if kind == "stream":
    stamp = pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.25))
    tag = gr.tag_utils.python_to_tag((3, pmt.intern("rx_time"), stamp, pmt.intern("usrp")))
    sender = blocks.vector_source_c([complex(n, -n) for n in range(2000)], True, 2, [tag])
    keyed = {"key": "iq"} if sink_pattern == "pub" else {}
    lossless = {"drop_on_hwm": False} if keyed else {}
    sink = getattr(zeromq, f"{sink_pattern}_sink")(8, 2, sink_address, pass_tags=True, **keyed, **lossless)
    source = getattr(zeromq, f"{source_pattern}_source")(8, 2, source_address, pass_tags=True, **keyed)
    store = blocks.vector_sink_c(2)
    graph.connect(sender, sink)
    graph.connect(source, store)
    graph.start()
    while store.nitems_read(0) < int(count):
        time.sleep(0.01)
    items = [[each.real, each.imag] for each in store.data()]
    tags = [[t.offset, str(t.key), pmt.serialize_str(t.value).hex(), str(t.srcid)] for t in store.tags()]
    print(json.dumps([items, tags]), flush=True)
else:
    sender = blocks.message_strobe(pmt.cons(pmt.make_dict(), pmt.init_c32vector(2, [1j, 2])), 5)
    sink = getattr(zeromq, f"{sink_pattern}_msg_sink")(sink_address)
    source = getattr(zeromq, f"{source_pattern}_msg_source")(source_address)
    store = blocks.message_debug()
    graph.msg_connect(sender, "strobe", sink, "in")
    graph.msg_connect(source, "out", store, "store")
    graph.start()
    while store.num_messages() < int(count):
        time.sleep(0.01)
    pdus = [store.get_message(n) for n in range(int(count))]
    seen = [[pmt.is_pdu(p), pmt.to_python(pmt.car(p)), list(pmt.u8vector_elements(pmt.cdr(p)))] for p in pdus]
    print(json.dumps(seen), flush=True)
graph.wait()
