# A test PMU: three endless phases and their sequences, served by IEEE C37.118.2 in real time.
# Connect to 127.0.0.1:4712 with ID code 1. To serve other machines, set server.host=0.0.0.0.
version: 2
title: PMU serving IEEE C37.118.2
blocks:
  supply:
    type: synth_source
    phases: 3
    frequency: 50.02
    magnitude: 230
    unit: V
    unbalance: 0.01
    harmonics: [{order: 5, level: 0.03}]
    snr: 70
  mains: {type: select, names: [Va, Vb, Vc]}
  pmu: {type: circuit, latency: 0.01}
  sequence: {type: sequence}  # gives the frames their frequency and ROCOF
  server: {type: c37118_server, port: 4712, idcode: 1}
connections:
  - supply -> mains -> pmu -> server
  - pmu -> sequence -> server.sequence
