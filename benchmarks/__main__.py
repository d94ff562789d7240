"""Runs every benchmark of speed or memory in its own process, and prints a table for each."""

import re
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import report

NOT_ABOUT_SPEED = "__main__|measure|screen|.*_accuracy"


def main() -> None:
    names = (path.stem for path in sorted(Path(__file__).parent.glob("*.py")))
    found = [name for name in names if not re.fullmatch(NOT_ABOUT_SPEED, name)]
    if unknown := set(sys.argv[1:]) - set(found):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(found)}")
    failed = []
    for name in sys.argv[1:] or found:
        print(f"\n## {name}\n")
        report("what", "figure", "baseline")
        report(*["---"] * 3)
        if subprocess.call([sys.executable, "-m", f"benchmarks.{name}"]):
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
