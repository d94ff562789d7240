# As released; never change it. Variables, subflows of both versions, an alias and positions.
version: 2
title: ${site} at ${nominal} Hz, for $${nothing}
variables: {nominal: 60, site: north, ratio: 1e2, tones: [{order: 3, level: 0.05}], price: '$${5}'}
blocks:
  mains: {type: synth_source, frequency: '${nominal}', magnitude: 1.2, harmonics: '${tones}', duration: 0.5}
  meter: {type: subflow, flow: meter-2.0.yaml, ratio: '${ratio}'}
  older: {type: subflow, flow: ../v1/meter-1.1.yaml, ratio: '${ratio}', nominal: '${nominal}'}
  priced: {type: scale, unit: '${price}'}
  log: &log
    type: csv_sink
    path: ${site}.csv
  other_log: {<<: *log, path: '${site}-older.csv'}
connections:
  - mains -> meter -> log
  - mains -> older -> other_log
  - mains -> priced
positions:
  mains: [0, 0]
  meter: [220, -40]
