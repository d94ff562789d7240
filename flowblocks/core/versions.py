"""The `version` line of a flow or calibration file."""

import re


def later_version(found: object, newest: int, kind: str) -> str | None:
    """The refusal for a file from a later release, whose other lines may mean nothing to us."""
    if re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", str(found)) and float(str(found)) > newest:
        return f"is a version {found} {kind}; upgrade flowblocks to open it"
    return None
