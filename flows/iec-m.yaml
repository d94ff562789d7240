# The standard's M-class reference filter, beside a tone at the edge of its stopband.
# Try: flowblocks comply iec-m --class M --phases 3
version: 2
title: The M-class reference filter
blocks:
  mains:
    type: synth_source
    phases: 3
    interharmonics: [{frequency: 75, level: 0.1}]
    duration: 5
  filter: {type: anti_alias}
  window: {type: frame, cycles: 9.21}  # for 50 reports/s; slower rates need longer filters
  pmu: {type: iec_filter, performance_class: M}
  errors: {type: score}  # against the source's true values
  log: {type: csv_sink, path: phasors.csv}
connections:
  - mains -> filter -> window -> pmu -> log
  - pmu -> errors
