# A sound card tests itself: join its line output to its line input with one cable, and nothing
# else. This PLAYS SOUND. docs/loopback.md is the tutorial.
#   flowblocks calibrate response --device USB
#   flowblocks run loopback --set card.device=USB --set cal.path=calibration.yaml
version: 2
title: A sound card and one cable
blocks:
  generator:
    type: synth_source
    sample_rate: 48000
    frequency: 50.05
    magnitude: 0.35  # RMS, of the card's full scale
    harmonics: [{order: 3, level: 0.02}, {order: 5, level: 0.05}]
  card: {type: audio_loop}  # `flowblocks devices` lists the cards
  cal: {type: calibration}  # does nothing until it has a path
  pmu: {type: estimator, preset: gridless}
  errors: {type: score}
connections:
  - generator -> card -> cal -> pmu -> errors
