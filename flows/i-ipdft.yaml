# The iterative interpolated DFT finds one interfering tone and takes it off.
version: 2
title: The iterative interpolated DFT
blocks:
  mains:
    type: synth_source
    frequency: 50.55
    interharmonics: [{frequency: 76, level: 0.1}]
    duration: 5
  filter: {type: anti_alias}
  window: {type: frame, cycles: 4.5}  # four under the Hann window, and a half for ROCOF
  pmu: {type: ipdft}
  errors: {type: score}  # against the source's true values
  log: {type: csv_sink, path: phasors.csv}
connections:
  - mains -> filter -> window -> pmu -> log
  - pmu -> errors
