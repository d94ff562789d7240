# The Taylor-Fourier filter: one block of atoms at the nominal frequency. It follows a swing, but
# has no atom for another tone. --set 'mains.interharmonics=[{frequency: 76, level: 0.1}]' costs it
# 1.3 % of TVE, and its reports are then flagged poor_fit; compare the flow cs-tfm.
version: 2
title: Taylor-Fourier filter
blocks:
  mains:
    type: synth_source
    am_depth: 0.1
    pm_depth: 0.1
    snr: 60
    duration: 5
  filter: {type: anti_alias}
  frame: {type: frame, cycles: 5}
  atoms: {type: dictionary, other_order: 2}
  omp: {type: omp, search: fixed, max_atoms: 1}
  log: {type: csv_sink, path: phasors.csv}
  errors: {type: score}  # against the true values of the source
connections:
  - mains -> filter -> frame -> atoms -> omp -> log
  - omp -> errors
