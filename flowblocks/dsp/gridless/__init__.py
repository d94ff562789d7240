"""The fundamental of each window, with no frequency grid, and through faults.

A steady window is fitted whole, by a sparse model of tones and clean steps (`model`, `fitting`).
The model is carried from window to window, so that a report costs one solve (`steady`, `noise`).
A search changes it only when the residual asks for that (`search`, `tracking`).

Where no such model fits, the channel is upset (`channel`). The upset channels of one grid are cut
at their common switchings, and between those each is the fundamental and autoregressive noise
(`segments`, `readings`, `upsets`). `steps` gives the events, and `estimator` is the way in.

docs/gridless.md has the equations, and tests/dsp/gridless/reference.py has them in plain NumPy.
The parts extend the Taylor-Fourier model of the CS-TFM paper (see docs/papers.md).
"""
