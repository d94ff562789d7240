# The Taylor-Fourier filter, tuned to the fundamental in each window. Try it with
# --set omp.search=fixed to see what the tuning is worth at 46 Hz.
version: 2
title: Frequency-tracking Taylor-Fourier filter
blocks:
  mains:
    type: synth_source
    frequency: 46
    snr: 60
    duration: 5
  filter: {type: anti_alias}
  frame: {type: frame, cycles: 5}
  atoms: {type: dictionary, other_order: 2}
  omp: {type: omp, max_atoms: 1}
  log: {type: csv_sink, path: phasors.csv}
  errors: {type: score}  # against the true values of the source
connections:
  - mains -> filter -> frame -> atoms -> omp -> log
  - omp -> errors
