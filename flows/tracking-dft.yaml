# A DFT that follows the frequency, so that harmonics still cancel off nominal.
version: 2
title: The frequency-tracking DFT
blocks:
  mains:
    type: synth_source
    frequency: 52
    harmonics: [{order: 3, level: 0.05}, {order: 5, level: 0.03}]
    duration: 5
  filter: {type: anti_alias}
  window: {type: frame, cycles: 2.25}  # leaves room for the longest cycle in range
  pmu: {type: dft, tracking: true}
  errors: {type: score}  # against the source's true values
  log: {type: csv_sink, path: phasors.csv}
connections:
  - mains -> filter -> window -> pmu -> log
  - pmu -> errors
