"""Writes what gr-osmosdr receives to standard output, as cf32: flowgraph.py DEVICE RATE CENTRE"""

import sys

import osmosdr
from gnuradio import blocks, gr

source = osmosdr.source(sys.argv[1])
source.set_sample_rate(float(sys.argv[2]))
source.set_center_freq(float(sys.argv[3]))
source.set_freq_corr(0)
# The daemon's default, at which the simulator's levels hold.
for stage, step in [("LNA", 9), ("MIX", 0), ("IF", 10)]:
    source.set_gain(step, stage)
graph = gr.top_block()
graph.connect(source, blocks.file_descriptor_sink(gr.sizeof_gr_complex, sys.stdout.fileno()))
graph.run()
