# The chain in half a cycle: quick on steps, but with no chirp to see and no ROCOF. It amounts to a
# short Taylor-Fourier fit; cs-chirplet is the paper's method.
version: 2
title: LMS filter, Gaussian projection and chirplet pursuit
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
  filter: {type: anti_alias}  # down to 5333 samples/s
  lms: {type: lms}  # takes out DC, harmonics and noise
  frame: {type: frame, cycles: 0.5, min_samples: 25}  # short, for quick steps
  project: {type: gaussian_projector, ratio: 0.5, seed: 0}  # 27 measurements of 53 samples
  atoms: {type: dictionary, kind: chirplet, dc: false}  # or gabor, taylor_fourier
  omp: {type: omp, refine: true, max_atoms: 3, tolerance: 0.005}  # the two stopping rules
  log: {type: csv_sink, path: phasors.csv}
  errors: {type: score}  # against the true values of the source
  view: {type: spectrum_sink}
connections:
  - mains -> filter -> lms -> frame -> project -> atoms -> omp -> log
  - omp -> errors
  - filter -> view
