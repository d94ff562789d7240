# The chirplet paper's chain. OMP sees a tenth as many measurements as the window has samples. It
# chooses chirplets, refines them off the grid, and reads phasor, frequency and ROCOF from them.
# At 25 reports/s the windows overlap fivefold, so that is half as many numbers in all.
# In the window, select lms, project, atoms or omp to see its work.
version: 2
title: Chirplet pursuit from a tenth of the samples
blocks:
  mains:
    type: synth_source
    magnitude: 230
    unit: V
    frequency: 48
    ramp: 1  # Hz/s, up to 53 Hz
    ramp_duration: 5
    harmonics: [{order: 3, level: 0.05}, {order: 5, level: 0.03}]
    interharmonics: [{frequency: 76, level: 0.1}]
    snr: 60
    duration: 5
  filter: {type: anti_alias}
  lms: {type: lms, bandwidth: 1, max_error: 100}  # leaves interharmonics to omp
  frame: {type: frame, cycles: 10, reporting_rate: 25}  # long enough for a chirp to show
  project: {type: gaussian_projector, ratio: 0.1}  # below 3 kHz, raise it to keep about 64
  atoms: {type: dictionary, kind: chirplet, order: 0}  # plain atoms, with no Taylor terms
  omp: {type: omp, refine: true, max_atoms: 6, tolerance: 0.001, harmonics: false}
  log: {type: csv_sink, path: phasors.csv}
  errors: {type: score}  # against the true values of the source
connections:
  - mains -> filter -> lms -> frame -> project -> atoms -> omp -> log
  - omp -> errors
