# Mains times the current in a load that draws it 2 ms late. The mean is 230 x 10 x cos(36 deg) W.
version: 2
title: Instantaneous power
blocks:
  mains: {type: synth_source, magnitude: 230, unit: V, duration: 1}
  late: {type: delay, seconds: 0.002}
  load: {type: scale, factor: 0.04347826, unit: A}
  product: {type: multiply}
  mean: {type: filter, kind: lowpass, high: 10}
  out: {type: raw_sink, path: power.f32}
connections:
  - mains -> product -> mean -> out
  - mains -> late -> load -> product.second
