"""A sparse Taylor-Fourier model with free frequencies and steps, carried from window to window.

`model` says what a model is, and `tracking` refits it while it holds. `search` improves it one move
at a time at the `prices`, `contest` decides from where to search, and `reporter` what to report
and what to flag.
"""
