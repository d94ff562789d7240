# Channels that were never wired: a line-to-line voltage, and a copy of it turned back by 30 degrees.
version: 2
title: Line to line
blocks:
  mains: {type: synth_source, magnitude: 230, unit: V, phases: 3, duration: 1}
  lines:
    type: weighted_sum
    channels:
      Vab: {ch0: 1, ch1: -1}
      turned: {ch0: 1, ch1: -1}
    angles: {turned: -30}
  pmu: {type: estimator}
connections:
  - mains -> lines -> pmu
