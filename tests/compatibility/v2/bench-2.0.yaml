# As released; never change it. It wrote the logs, the totals and the recording beside it.
version: 2
blocks:
  mains: {type: synth_source, magnitude: 230, channel: Va, unit: V, sample_rate: 800, duration: 1,
    steps: [{time: 0.7, magnitude: -0.3}]}
  load: {type: synth_source, magnitude: 10, channel: Ia, unit: A, sample_rate: 800, duration: 1}
  both: {type: merge}
  probe: {type: scale, factor: 1000, bypass: true}
  spare: {type: estimator, disable: true}
  pmu: {type: estimator, reporting_rate: 10, cycles: 4}
  power: {type: power}
  energy: {type: energy, path: totals-2.0.json}
  dips: {type: voltage_events, declared: 230}
  log: {type: csv_sink, path: phasors-2.0.csv, append: true}
  dip_log: {type: event_log_sink, path: dips-2.0.csv, append: true}
  tape: {type: wav_sink, path: recording-2.0.wav}
connections:
  - mains -> both -> probe -> pmu -> power -> energy
  - load -> both.second
  - probe -> spare
  - pmu -> log
  - probe -> dips -> dip_log
  - probe -> tape
views: {shown: {signal: probe, channel: Ia0}}
