# Ten seconds of distorted, off-nominal mains, measured and logged. It needs no hardware.
version: 2
title: Synthetic mains to phasors
blocks:
  mains:
    type: synth_source
    frequency: 50.2
    magnitude: 230
    unit: V
    harmonics: [{order: 3, level: 0.05}, {order: 5, level: 0.03}]
    interharmonics: [{frequency: 76, level: 0.1}]  # just outside the passband
    snr: 70
    sample_rate: 48000
    duration: 10
  filter: {type: anti_alias}
  pmu: {type: estimator, preset: gridless}
  log: {type: csv_sink, path: phasors.csv}
  view: {type: spectrum_sink}
connections:
  - mains -> filter -> pmu -> log
  - filter -> view
