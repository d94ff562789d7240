# As released; never change it. Blocks that need a device or a network: checked, not run.
version: 1
title: Sound card and board to PMU
blocks:
  card: {type: audio_source, device: USB Audio, sample_rate: 48000, channels: 3, clip_level: 0.95}
  known: {type: calibration, path: calibration.yaml}
  gps: {type: pps, channel: ch2, edge: rising, averaging: 8, tolerance: 3e-5}
  pmu: {type: estimator, preset: gridless, nominal: 50, reporting_rate: 50}
  plain: {type: c37118_server, port: 4712, idcode: 7}
  board: {type: serial_source, port: COM3, baud: 230400, protocol: ascii, sample_rate: 1000, channels: 3}
  feeder: {type: estimator, reporting_rate: 10}
  sequence: {type: sequence}
  server:
    type: c37118_server
    port: 0
    idcode: 8
    station: Feeder 2
    host: 127.0.0.1
    transport: udp
    send_to: 127.0.0.1:4713
    format: integer
    notation: rectangular
    max_voltage: 300
    max_current: 20
    frequency_channel: ch0
connections:
  - card -> known -> gps -> pmu -> plain
  - board -> feeder -> server.phasors
  - feeder -> sequence -> server.sequence
