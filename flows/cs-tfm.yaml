# Tones are found one at a time on a 1 Hz grid and fitted together, so the one at 76 Hz does not
# leak into the fundamental. --set omp.max_atoms=1 shows the difference.
version: 2
title: Compressive sensing of a Taylor-Fourier multifrequency model
blocks:
  mains:
    type: synth_source
    interharmonics: [{frequency: 76, level: 0.1}]
    snr: 60
    duration: 5
  filter: {type: anti_alias}
  frame: {type: frame, cycles: 5}
  atoms: {type: dictionary, other_order: 2}
  omp: {type: omp}
  log: {type: csv_sink, path: phasors.csv}
  tones: {type: components_sink, path: components.csv}
  errors: {type: score}  # against the true values of the source
connections:
  - mains -> filter -> frame -> atoms -> omp -> log
  - omp -> tones
  - omp -> errors
