# The one-cycle DFT, half a hertz off nominal: leakage alone gives it about 0.5 % of error.
version: 2
title: The plain DFT
blocks:
  mains:
    type: synth_source
    frequency: 50.5
    duration: 5
  filter: {type: anti_alias}
  window: {type: frame, cycles: 2}  # one cycle to sum, and one to slide through for the frequency
  pmu: {type: dft}
  errors: {type: score}  # against the source's true values
  log: {type: csv_sink, path: phasors.csv}
connections:
  - mains -> filter -> window -> pmu -> log
  - pmu -> errors
