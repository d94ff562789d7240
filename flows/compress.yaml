# Stores a tenth as many numbers as there are samples. The flow recover reads them.
# Ten cycles at 5 reports/s are windows that just touch; at 60 Hz that takes a rate of 6.
# To send them instead, replace the path by address: tcp://HOST:4800 here and in recover.
version: 2
title: Compress a waveform to random measurements
blocks:
  mains:
    type: synth_source
    magnitude: 230
    unit: V
    am_depth: 0.05  # a power swing at 1 Hz
    pm_depth: 0.05
    harmonics: [{order: 3, level: 0.05}, {order: 5, level: 0.03}]
    snr: 60
    duration: 10
  filter: {type: anti_alias}
  frame: {type: frame, cycles: 10, reporting_rate: 5}
  project: {type: gaussian_projector, min_ratio: 0.1, min_measurements: 32}  # or ratio alone
  store: {type: measurement_sink, path: measurements.fbcs, bits: 32}  # or 16, for half the size
  # The rest only shows what recover will find. A sender can do without it.
  atoms: {type: dictionary, kind: chirplet, order: 0}
  omp: {type: omp, refine: true, tolerance: 0.001}
  errors: {type: score}
connections:
  - mains -> filter -> frame -> project -> store
  - project -> atoms -> omp -> errors
