# Uses meter.yaml as a block, twice.
version: 2
title: One flow in another
blocks:
  mains: {type: synth_source, magnitude: 2.3, duration: 1}
  low: {type: subflow, flow: meter.yaml}
  high: {type: subflow, flow: meter.yaml, ratio: 100}
connections:
  - mains -> low
  - mains -> high
