# A version 1 file as released. Never change it: it must mean the same for ever.
version: 1
device: USB Audio CODEC
sample_rate: 48000.0
clock_ppm: 120.0
channels:
  ch0: {gain: 586.3, unit: V, gain_frequency: 50.2, corner: 10.0}
  ch1: {gain: -25.0, unit: A, delay: 2.0831e-05, corner: 10.0}
