"""The built-in blocks. A block's folder is its category, and pyproject.toml names its type."""
