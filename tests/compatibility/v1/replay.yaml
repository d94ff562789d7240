# As released; never change it. Both recordings hold the same signal; see ../test_files.py.
version: 1
blocks:
  wav: {type: file_source, path: recording.wav}
  cfg: {type: file_source, path: recording.cfg, channels: [Va, Iµ], sample_rate: null, begin: 0,
        encoding: utf-8, values: stored}
  from_wav: {type: estimator}
  from_cfg: {type: estimator}
connections: [wav -> from_wav, cfg -> from_cfg]
