"""Holds a device's clock against the computer's, or locks it to a pulse per second."""
