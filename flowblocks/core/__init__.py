"""Blocks, parameters, stream types, the graph and its scheduler."""
