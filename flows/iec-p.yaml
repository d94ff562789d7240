# The standard's P-class reference filter. Each phase's frequency ripples; their mean does not.
# Try: flowblocks comply iec-p --class P --phases 3
version: 2
title: The P-class reference filter
blocks:
  mains:
    type: synth_source
    frequency: 51
    phases: 3
    duration: 5
  filter: {type: anti_alias}
  window: {type: frame, cycles: 2.34}  # a two-cycle triangle, and room for its differences
  pmu: {type: iec_filter, performance_class: P}
  errors: {type: score}  # against the source's true values
  log: {type: csv_sink, path: phasors.csv}
connections:
  - mains -> filter -> window -> pmu -> log
  - pmu -> errors
