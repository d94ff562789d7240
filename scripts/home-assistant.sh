#!/usr/bin/env bash
# Installs Home Assistant in the named folder, as the counterpart of `make test-home-assistant`.
# It needs Python 3.13: this computer's, or else conda-forge's by micromamba, or else uv's own.
set -euo pipefail

folder=$1
uv=.venv/bin/uv
python=${HOME_ASSISTANT_PYTHON:-'>=3.13.2,<3.14'}
if ! "$uv" python find --quiet "$python" >/dev/null 2>&1 && command -v micromamba >/dev/null; then
  micromamba create --yes --quiet --prefix "$PWD/$folder-python" --channel conda-forge python=3.13
  python=$folder-python/bin/python
fi

"$uv" venv --quiet --clear --python "$python" "$folder"
install=("$uv" pip install --quiet --python "$folder/bin/python")
"${install[@]}" homeassistant==2026.2.3
# What it would fetch by itself for MQTT, in the versions that it names.
"${install[@]}" --constraint "$folder"/lib/python*/site-packages/homeassistant/package_constraints.txt \
  paho-mqtt aiohasupervisor pillow
