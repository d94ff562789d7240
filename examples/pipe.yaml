# arecord -f S16_LE -r 48000 | flowblocks run pipe.yaml | jq .frequency
version: 2
title: From a pipe to a pipe
variables: {rate: 48000}
blocks:
  card: {type: raw_source, path: '-', dtype: int16, sample_rate: '${rate}'}
  pmu: {type: estimator}
  out: {type: jsonl_sink, path: '-'}
connections:
  - card -> pmu -> out
