# Mains through a sound card, to CSV. Use only an isolating low-voltage AC adapter and a divider,
# never the mains directly: docs/bench.md has the wiring.
#   flowblocks run soundcard --set mains.device=USB --set cal.path=calibration.yaml
version: 2
title: Sound card to CSV
blocks:
  mains: {type: audio_source, sample_rate: 48000}  # `flowblocks devices` lists the inputs
  cal: {type: calibration}  # does nothing until it has a path; see `flowblocks calibrate`
  filter: {type: anti_alias}
  pmu: {type: estimator, preset: gridless}
  log: {type: csv_sink, path: phasors.csv}
  view: {type: spectrum_sink}
connections:
  - mains -> cal -> filter -> pmu -> log
  - filter -> view
