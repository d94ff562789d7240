# The fundamental and harmonics 2 to 5 are found as one comb; other tones follow one at a time.
version: 2
title: CS-TFM with a comb dictionary
blocks:
  mains:
    type: synth_source
    frequency: 50.65
    harmonics: [{order: 2, level: 0.011}, {order: 3, level: 0.061}, {order: 5, level: 0.049}]
    interharmonics: [{frequency: 80, level: 0.01}]
    snr: 80
    duration: 5
  filter: {type: anti_alias}
  frame: {type: frame, cycles: 4}
  atoms: {type: dictionary, kind: comb}
  omp: {type: omp, max_atoms: 5}
  log: {type: csv_sink, path: phasors.csv}
  tones: {type: components_sink, path: components.csv}
  errors: {type: score}  # against the true values of the source
connections:
  - mains -> filter -> frame -> atoms -> omp -> log
  - omp -> tones
  - omp -> errors
