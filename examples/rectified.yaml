# flowblocks run rectified.yaml --plugin half_wave.py
version: 2
title: A block of your own
blocks:
  mains: {type: synth_source, magnitude: 230, duration: 1}
  diode: {type: half_wave}
  pmu: {type: estimator}
connections:
  - mains -> diode -> pmu
