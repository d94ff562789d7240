# As released; never change it. The subflow of variables-2.0.yaml.
version: 2
variables: {ratio: 10, unit: V}
blocks:
  probe: {type: scale, factor: '${ratio}', unit: '${unit}'}
  pmu: {type: estimator}
connections:
  - probe -> pmu
