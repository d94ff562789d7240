# As released; never change it. Every method block by block, and every feature of the YAML.
---
version: 1
title: "Methods: µ, ° and 'quotes'"
blocks:
  mains:
    type: synth_source
    frequency: 60.2
    magnitude: 1.2e2
    phase: 030  # thirty, not octal
    phases: 1
    unbalance: 0
    harmonics:
      - {order: 3, level: .02, phase: -40}
    interharmonics: [{frequency: 310, level: 1e-4, phase: 10}]
    am_depth: 0.01
    am_frequency: 0.5
    pm_depth: 0.01
    pm_frequency: 0.25
    ramp: 0.1
    ramp_start: 0.2
    ramp_duration: 10
    steps: [{time: 0.3, magnitude: 0.1, angle: 10, frequency: -0.1}]
    dc: 0.5
    snr: 90
    noise: uniform
    seed: 7
    sample_rate: 12e3
    duration: 1.2
    begin: 0
    channel: no  # text, not false
    unit: !!str V
  low-pass: {type: anti_alias, bandwidth: 900, rate: 6000}
  whole: &sixty
    type: estimator
    nominal: "60"
    reporting_rate: 30
    min_frequency: 52
    max_frequency: 68
    cycles: ~
    preset: gridless
  tuned:
    <<: *sixty
    preset: cs-ewtfm
    cycles: 5
    parts: {omp: {max_atoms: 6}}
  window:
    {type: frame, nominal: 60, reporting_rate: 30, min_frequency: 52, max_frequency: null,
     cycles: 4.5, min_samples: 33, max_latency: 0.05}
  gridless: {type: gridless}
  dft: {type: dft, tracking: true}
  ipdft: {type: ipdft}
  iec: {type: iec_filter, performance_class: P}
  clean: {type: lms, nominal: 60, harmonics: 13, smoothing: 0.001}
  taught: {type: lms, nominal: 60, step: 0.5}
  followed: *sixty
  short: {type: frame, nominal: 60, reporting_rate: 30, cycles: 3}
  project: {type: gaussian_projector, ratio: 0.4, min_measurements: 30, seed: 1}
  atoms: {type: dictionary, kind: comb, order: 2, other_order: 1, resolution: 0.5, harmonics: 3, dc: False}
  omp: {type: omp, search: greedy, weights: rectangular, refine: true, max_atoms: 4, tolerance: 1e-4}
  errors: {type: score}
  steps: {type: events_sink, path: steps.csv, rotate: null}
  tones: {type: components_sink, path: tones.csv, rotate: null}
  view: {type: spectrum_sink, resolution: 5, averages: 4, path: spectrum.csv}
connections:
  - mains -> low-pass -> window -> gridless
  - low-pass->whole->errors
  - low-pass → tuned
  - window -> dft
  - window -> ipdft
  - window -> iec.frames
  - low-pass -> clean -> short -> project -> atoms -> omp
  - low-pass -> taught.samples -> followed
  - low-pass -> taught.desired
  - whole -> steps
  - whole -> tones
  - "low-pass -> view"
