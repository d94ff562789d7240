# As released; never change it. Three phases, power, distortion and every kind of log.
version: 1
blocks:
  supply: {type: synth_source, phases: 3, frequency: 50.1, magnitude: 0.23, unbalance: 0.02,
           harmonics: [{order: 5, level: 0.03}], sample_rate: 6400, duration: 1.2, channel: v}
  probe: {type: scale, factor: 1000, unit: V}
  load: {type: synth_source, phases: 3, frequency: 50.1, magnitude: 10, phase: -60,
         sample_rate: 6400, duration: 1.2, channel: i, unit: A}
  both: {type: merge}
  named: {type: select, channels: [i0, i1, i2, v0, v1, v2], names: [Ia, Ib, Ic, Va, Vb, Vc]}
  pmu: {type: circuit, reference: [Va, Vb, Vc], nominal: 50, reporting_rate: 25, min_frequency: 45,
        max_frequency: 55, preset: gridless, cycles: 6, parts: {}}
  angles: {type: relative_angle, reference: Va}
  sequence: {type: sequence, phases: [Va, Vb, Vc]}
  unbalance: {type: unbalance, phases: [Va, Vb, Vc]}
  power: {type: power, voltages: [Va, Vb, Vc], currents: [Ia, Ib, Ic]}
  true_power: {type: true_power, voltages: [Va], currents: [Ia], reference: [Va], nominal: 50}
  harmonics: {type: harmonics, reference: [Va], nominal: 50, orders: 7}
  distortion: {type: distortion, reference: [Va], nominal: 50, orders: 40}
  levels: {type: en50160, interval: 1}
  phasors: {type: csv_sink, path: phasors.csv, rotate: null, time_quality: false}
  powers: {type: csv_sink, path: power.csv, time_quality: true}
  lines: {type: jsonl_sink, path: lines.jsonl, rotate: 1, time_quality: true}
  table: {type: parquet_sink, path: table.parquet, rotate: null, time_quality: true}
  sound: {type: wav_sink, path: again.wav, rotate: null}
  record: {type: comtrade_sink, path: again.cfg, nominal: 50, rotate: null}
connections:
  - supply -> probe -> both.first -> named -> pmu -> angles -> phasors
  - load -> both.second
  - pmu -> sequence -> lines
  - pmu -> unbalance -> table
  - pmu -> power -> powers
  - named -> true_power
  - named -> harmonics
  - named -> distortion -> levels
  - named -> sound
  - named -> record
