# Three solvers on a dictionary of your own, each scored against the true phasor:
#     flowblocks run own-method.yaml --plugin own_method.py
version: 2
title: A dictionary and solvers of your own
blocks:
  mains:
    type: synth_source
    frequency: 50.1
    harmonics: [{order: 3, level: 0.05}, {order: 5, level: 0.03}]
    dc: 0.1
    snr: 60
    duration: 1
  filter: {type: anti_alias}
  frame: {type: frame}
  project: {type: gaussian_projector}
  atoms: {type: fault_atoms}
  omp: {type: omp}
  sklearn: {type: sklearn_omp}
  lasso: {type: lasso}
  omp_errors: {type: score}
  sklearn_errors: {type: score}
  lasso_errors: {type: score}
connections:
  - mains -> filter -> frame -> project -> atoms
  - atoms -> omp -> omp_errors
  - atoms -> sklearn -> sklearn_errors
  - atoms -> lasso -> lasso_errors
