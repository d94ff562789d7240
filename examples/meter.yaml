# A part of two-meters.yaml. Nothing feeds `probe`, so that is the input; `pmu` is the output.
version: 2
title: Phasors from behind a probe
variables: {ratio: 10}
blocks:
  probe: {type: scale, factor: '${ratio}', unit: V}
  pmu: {type: estimator}
connections:
  - probe -> pmu
