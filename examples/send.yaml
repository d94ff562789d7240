# Sends a second of mains to receive.yaml, or to GNU Radio. Start the receiver first.
version: 2
title: Samples to a socket
variables: {address: "tcp://:5000"}
blocks:
  mains: {type: synth_source, magnitude: 230, sample_rate: 5000, duration: 1}
  out: {type: raw_sink, address: '${address}'}
connections:
  - mains -> out
