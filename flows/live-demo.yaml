# An endless three-phase signal to play with: the window opens on it. It writes no file.
version: 2
title: Live synthetic mains
blocks:
  mains:
    type: synth_source
    frequency: 50.05
    magnitude: 230
    interharmonics: [{frequency: 76, level: 0.05}]  # pull its sliders and watch the errors
    harmonics: [{order: 3, level: 0.02}, {order: 5, level: 0.05}, {order: 7, level: 0.03}]
    pm_depth: 0.1  # a slow swing, so that the frequency has a trend
    pm_frequency: 0.2
    snr: 70
    phases: 3
    unit: V
  filter: {type: anti_alias}
  pmu: {type: estimator, preset: gridless}
  rival: {type: estimator, preset: iec-m}  # the standard's own, to compare
connections:
  - mains -> filter -> pmu
  - filter -> rival
