# A wattmeter on a sound card: the voltage on the left, a current clamp on the right. Use only an
# isolating low-voltage AC adapter and a divider, never the mains directly: docs/bench.md has the
# wiring. Until both inputs are calibrated, in V and in A, the readings have no unit.
#   flowblocks gui wattmeter
#   flowblocks run wattmeter --set mains.device=USB --set cal.path=calibration.yaml
version: 2
title: Wattmeter
blocks:
  mains: {type: audio_source, sample_rate: 48000, channels: 2}  # see `flowblocks devices`
  cal: {type: calibration}  # does nothing until it has a path; see `flowblocks calibrate`
  inputs: {type: select, names: [V, I]}
  power: {type: true_power}
  pmu: {type: estimator}
  log: {type: csv_sink, path: power.csv}
connections:
  - mains -> cal -> inputs -> power -> log
  - inputs -> pmu
