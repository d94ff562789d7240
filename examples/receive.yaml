# Measures what send.yaml, or GNU Radio, sends. Try --var address=udp://:5000 on both.
version: 2
title: Samples from a socket
variables: {address: "tcp://:5000"}
blocks:
  link: {type: raw_source, address: '${address}', dtype: float32, sample_rate: 5000}
  pmu: {type: estimator}
connections:
  - link -> pmu
