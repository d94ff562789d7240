"""Flows as files: their YAML, variables, migration and reference."""
