# cs-wtfm, with each atom moved to the grid point that its own Taylor terms indicate. The
# frequency ramps from 48 Hz, beside a 10 Hz tone.
version: 2
title: Weighted CS-TFM with support refinement
blocks:
  mains:
    type: synth_source
    frequency: 48
    ramp: 0.5
    harmonics: [{order: 2, level: 0.02}, {order: 3, level: 0.05}]
    interharmonics: [{frequency: 10, level: 0.1}]
    duration: 5
  filter: {type: anti_alias}
  frame: {type: frame, cycles: 4.3}
  atoms: {type: dictionary}
  omp: {type: omp, weights: chebyshev, refine: true}
  log: {type: csv_sink, path: phasors.csv}
  tones: {type: components_sink, path: components.csv}
  errors: {type: score}  # against the true values of the source
connections:
  - mains -> filter -> frame -> atoms -> omp -> log
  - omp -> tones
  - omp -> errors
