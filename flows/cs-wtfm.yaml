# cs-tfm under Chebyshev weights, which keep distant tones from leaking into each other.
version: 2
title: Weighted CS-TFM
blocks:
  mains:
    type: synth_source
    frequency: 50.55
    harmonics: [{order: 2, level: 0.02}, {order: 3, level: 0.05}]
    interharmonics: [{frequency: 19.7, level: 0.1}]
    snr: 75
    duration: 5
  filter: {type: anti_alias}
  frame: {type: frame, cycles: 4.3}
  atoms: {type: dictionary}
  omp: {type: omp, weights: chebyshev}
  log: {type: csv_sink, path: phasors.csv}
  tones: {type: components_sink, path: components.csv}
  errors: {type: score}  # against the true values of the source
connections:
  - mains -> filter -> frame -> atoms -> omp -> log
  - omp -> tones
  - omp -> errors
