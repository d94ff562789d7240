# cs-tfm with many tones found at once: first the peaks of a Hann spectrum, then those of what
# the first fit leaves. Once refined, they need only a slope.
version: 2
title: CS-TFM with a two-pass search
blocks:
  mains:
    type: synth_source
    harmonics: [{order: 2, level: 0.003}, {order: 3, level: 0.006}, {order: 5, level: 0.005}]
    interharmonics: [{frequency: 11.62, level: 0.007}, {frequency: 75.24, level: 0.007}]
    snr: 80
    duration: 5
  filter: {type: anti_alias}
  frame: {type: frame, cycles: 5}
  atoms: {type: dictionary}
  omp: {type: omp, search: two_pass, refine: true, max_atoms: 16}
  log: {type: csv_sink, path: phasors.csv}
  tones: {type: components_sink, path: components.csv}
  errors: {type: score}  # against the true values of the source
connections:
  - mains -> filter -> frame -> atoms -> omp -> log
  - omp -> tones
  - omp -> errors
