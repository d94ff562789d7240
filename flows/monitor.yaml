# Leave it running: voltage events, their waveforms, flicker, harmonics, frequency and an alarm.
# As shipped it watches a synthetic supply. docs/monitoring.md shows how to put a board in its
# place and run it as a service. `flowblocks report .` turns the logs into a page.
version: 2
title: Mains monitor
variables:
  nominal: 50  # of the synthetic supply; that of a real one is found
  declared: 230
  lowest: null  # the frequency alarm's limits; by default 0.2 Hz either side of nominal
  highest: null
blocks:
  mains:
    type: synth_source
    sample_rate: 6400
    frequency: ${nominal}
    magnitude: ${declared}
    harmonics: [{order: 3, level: 0.02}, {order: 5, level: 0.03}]
    steps: [{time: 4, magnitude: -0.35}, {time: 4.3, magnitude: 0.35}]  # one dip to look at
    snr: 70
    channel: synthetic
    unit: V
  cal: {type: calibration}  # does nothing until it has a path; see `flowblocks calibrate`
  dips: {type: voltage_events, declared: "${declared}"}
  flicker: {type: flicker, interval: 600}
  distortion: {type: distortion, orders: 40}
  pmu: {type: estimator, reporting_rate: 10}
  alarm:
    type: alarm
    quantity: frequency
    below: ${lowest}
    above: ${highest}
    tolerance: 0.2
    hysteresis: 0.02
    hold: 1
  waveforms: {type: triggered_sink, path: event.cfg}  # `budget: 100` deletes the oldest beyond 100 MB
  voltage: {type: aggregate, interval: 600}
  harmonics: {type: aggregate, interval: 600}
  frequency: {type: aggregate, interval: 10, quantities: [frequency]}
  # A new file each day and at each start, so that none is ever overwritten.
  dips_log: {type: event_log_sink, path: dips.csv, rotate: 86400}
  alarm_log: {type: event_log_sink, path: alarms.csv, rotate: 86400}
  voltage_log: {type: csv_sink, path: voltage.csv, rotate: 86400}
  flicker_log: {type: csv_sink, path: flicker.csv, rotate: 86400}
  harmonics_log: {type: csv_sink, path: harmonics.csv, rotate: 86400}
  frequency_log: {type: csv_sink, path: frequency.csv, rotate: 86400}
  # With the extra `mqtt`, add this block and the wire `dips -> broker`:
  # broker: {type: mqtt_sink, host: 127.0.0.1, interval: 10}
connections:
  - mains -> cal -> dips -> dips_log
  - dips -> voltage -> voltage_log
  - cal -> flicker -> flicker_log
  - cal -> distortion -> harmonics -> harmonics_log
  - cal -> pmu -> frequency -> frequency_log
  - pmu -> alarm -> alarm_log
  - dips -> flicker.events
  - dips -> harmonics.events
  - dips -> frequency.events
  - cal -> waveforms
  - dips -> waveforms.events
  - alarm -> waveforms.second
