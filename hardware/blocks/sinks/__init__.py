"""Blocks that drive a device."""
