# As released; never change it. The blocks and settings that 2.0 added: checked, not run.
version: 2
blocks:
  mains: {type: synth_source, magnitude: 230, phases: 3, channel: V, unit: V}
  load: {type: synth_source, magnitude: 10, phases: 3, channel: I, unit: A}
  both: {type: merge}
  pmu: {type: estimator}
  sequence: {type: sequence, rotation: abc}
  unbalance: {type: unbalance, rotation: acb}
  alarm: {type: alarm, quantity: frequency, tolerance: 0.2}
  dips: {type: voltage_events, rapid_change: 5}
  steps: {type: event_log_sink, path: steps.csv}
  waveforms: {type: triggered_sink, path: event.cfg, budget: null}
  power: {type: power}
  energy: {type: energy}
  server: {type: c37118_server, transport: tcp+udp, data_to: '127.0.0.1:4800', send_to: '127.0.0.1:4801'}
  out: {type: jsonl_sink, path: '-'}
connections:
  - mains -> both -> pmu -> power -> energy -> out
  - load -> both.second
  - pmu -> sequence
  - pmu -> unbalance
  - pmu -> alarm
  - pmu -> steps.events
  - pmu -> server
  - mains -> waveforms
  - mains -> dips -> waveforms.events
