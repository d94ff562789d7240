# Spoil clean mains with a tone, an offset and noise, then clean it up and measure it.
version: 2
title: Notching a 75 Hz tone
variables: {rate: 12000, seconds: 2}
blocks:
  mains: {type: synth_source, magnitude: 230, sample_rate: '${rate}', duration: '${seconds}'}
  tone: {type: synth_source, magnitude: 40, frequency: 75, dc: 20, sample_rate: '${rate}', duration: '${seconds}'}
  sum: {type: add}
  noise: {type: add_noise, rms: 0.1}
  slower: {type: resample, sample_rate: 5000}
  centred: {type: dc_block}
  notch: {type: filter, kind: bandstop, low: 70, high: 80}
  pmu: {type: estimator}
connections:
  - mains -> sum -> noise -> slower -> centred -> notch -> pmu
  - tone -> sum.second
