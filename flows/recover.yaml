# Phasors and the waveform, from the measurements that the flow compress has stored.
version: 2
title: Recover phasors and a waveform from measurements
blocks:
  stored: {type: measurement_source, path: measurements.fbcs}  # or address: tcp://:4800
  atoms: {type: dictionary, kind: chirplet, order: 0}
  omp: {type: omp, refine: true, tolerance: 0.001}
  log: {type: csv_sink, path: recovered.csv}
  rebuild: {type: rebuild, refine: true, tolerance: 0.001}
  wav: {type: wav_sink, path: recovered.wav}
connections:
  - stored -> atoms -> omp -> log
  - atoms -> rebuild -> wav
