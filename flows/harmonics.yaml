# Harmonics to the 50th of a supply whose 15th is over its EN 50160 level.
version: 2
title: Harmonics, THD and EN 50160
blocks:
  mains:
    type: synth_source
    frequency: 49.93
    magnitude: 230
    unit: V
    harmonics:
      - {order: 3, level: 0.02}
      - {order: 5, level: 0.045, phase: 180}
      - {order: 7, level: 0.03}
      - {order: 11, level: 0.015}
      - {order: 15, level: 0.006}
      - {order: 49, level: 0.002}
    interharmonics: [{frequency: 175, level: 0.005}]  # a ripple-control signal
    snr: 70
    sample_rate: 50000
    duration: 12
  harmonics: {type: harmonics}
  distortion: {type: distortion}
  levels: {type: en50160, interval: 3}  # the standard's interval is 600 s
  phasors: {type: components_sink, path: harmonics.csv}
  log: {type: csv_sink, path: distortion.csv}
connections:
  - mains -> harmonics -> phasors
  - mains -> distortion -> log
  - distortion -> levels
