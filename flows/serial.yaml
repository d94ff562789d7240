# An Arduino Uno or Nano with the sketch in hardware/firmware. Read docs/bench.md before wiring it:
# only an isolating low-voltage AC adapter or a clamp transformer, never the mains directly.
# With several boards plugged in, name one: flowblocks run serial --set adc.port=/dev/ttyACM0
version: 2
title: Arduino to CSV
blocks:
  adc: {type: serial_source, protocol: binary}
  cal: {type: calibration}  # ADC counts until `path` names a file from `flowblocks calibrate`
  pmu: {type: estimator, preset: gridless}
  log: {type: csv_sink, path: phasors.csv}
  view: {type: spectrum_sink}
connections:
  - adc -> cal -> pmu -> log
  - cal -> view
