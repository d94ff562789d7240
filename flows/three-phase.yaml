# A slightly unbalanced supply feeding a rectifier: sequences, unbalance, angles and power.
# For a recording, put a file_source in place of the first four blocks.
version: 2
title: Three-phase sequences, unbalance and power
blocks:
  supply:
    type: synth_source
    phases: 3
    frequency: 50.1
    magnitude: 230
    unbalance: 0.02
    harmonics: [{order: 5, level: 0.03}]
    snr: 70
    channel: v
    unit: V
    duration: 10
  load:
    type: synth_source
    phases: 3
    frequency: 50.1
    magnitude: 10
    phase: -30
    unbalance: 0.05
    harmonics: [{order: 5, level: 0.4, phase: 120}, {order: 7, level: 0.2}]
    snr: 50
    seed: 1
    channel: i
    unit: A
    duration: 10
  both: {type: merge}
  mains: {type: select, names: [Va, Vb, Vc, Ia, Ib, Ic]}
  pmu: {type: circuit}  # the currents are measured at the voltages' frequency
  angles: {type: relative_angle, reference: Va}
  sequence: {type: sequence}
  unbalance: {type: unbalance}
  power: {type: power}  # of the fundamental
  true_power: {type: true_power}  # of the whole waveforms
  log: {type: csv_sink, path: power.csv}
connections:
  - supply -> both -> mains -> pmu -> angles
  - load -> both.second
  - pmu -> sequence
  - pmu -> unbalance
  - pmu -> power -> log
  - mains -> true_power
