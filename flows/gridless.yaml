# A hard signal for the default estimator: off nominal, distorted, with a tone just outside the
# passband, a phase step and a dip of two and a half cycles. The steps come out as events.
version: 2
title: Steps and a dip beside an interharmonic
blocks:
  mains:
    type: synth_source
    frequency: 50.55
    magnitude: 230
    unit: V
    harmonics: [{order: 2, level: 0.02}, {order: 3, level: 0.05}]
    interharmonics: [{frequency: 19.7, level: 0.1}]
    steps:
      - {time: 1.013, angle: 10}
      - {time: 2.507, magnitude: -0.4}
      - {time: 2.557, magnitude: 0.4}
    snr: 60
    sample_rate: 48000
    duration: 4
  pmu: {type: estimator, preset: gridless}
  log: {type: csv_sink, path: phasors.csv}
  tones: {type: components_sink, path: components.csv}
  steps: {type: event_log_sink, path: events.csv}
connections:
  - mains -> pmu -> log
  - pmu -> tones
  - pmu -> steps
