# A fundamental among tones at random frequencies, recovered from random measurements. Sweep
# project.ratio and mains.random_tones to see how many measurements each tone needs.
version: 2
title: A sparse signal from random measurements
blocks:
  mains: {type: synth_source, random_tones: 3, random_level: 0.3, snr: 70, duration: 0.5}
  frame: {type: frame, cycles: 10, reporting_rate: 25}
  project: {type: gaussian_projector, ratio: 0.2}
  atoms: {type: dictionary}
  omp: {type: omp, refine: true, max_atoms: 24}
  log: {type: csv_sink, path: phasors.csv}
  errors: {type: score}  # against the true values of the source
connections:
  - mains -> frame -> project -> atoms -> omp -> log
  - omp -> errors
