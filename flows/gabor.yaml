# The flow chirplet, with atoms whose frequency does not sweep.
version: 2
title: LMS filter, Gaussian projection and Gabor pursuit
blocks:
  mains:
    type: synth_source
    magnitude: 230
    unit: V
    am_depth: 0.1  # a power swing at 1 Hz
    pm_depth: 0.1
    harmonics: [{order: 3, level: 0.05}, {order: 5, level: 0.03}, {order: 6, level: 0.01}]
    snr: 50
    sample_rate: 48000
    duration: 5
  filter: {type: anti_alias}
  lms: {type: lms}
  frame: {type: frame, cycles: 0.5, min_samples: 25}
  project: {type: gaussian_projector, ratio: 0.5, seed: 0}
  atoms: {type: dictionary, kind: gabor, dc: false}
  omp: {type: omp, refine: true, max_atoms: 3, tolerance: 0.005}
  log: {type: csv_sink, path: phasors.csv}
  errors: {type: score}  # against the true values of the source
connections:
  - mains -> filter -> lms -> frame -> project -> atoms -> omp -> log
  - omp -> errors
