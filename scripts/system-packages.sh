#!/usr/bin/env bash
# Installs the Debian or Ubuntu packages of the named groups that are still missing.
#   instrument  what the window and sound cards need
#   rigs        the counterparts that the tests run against
#   gnuradio    the counterpart of `make test-gnuradio`
#   broker      what `make test-home-assistant` needs of the rigs
# Where it cannot, it says what is missing; that is an error only in CI.
set -euo pipefail

instrument=(
  libportaudio2 libgl1 libglib2.0-0 libfontconfig1 fonts-dejavu-core libdbus-1-3 libx11-xcb1
  libxkbcommon-x11-0
  libxcb-{icccm4,image0,keysyms1,randr0,render0,render-util0,shape0,shm0,sync1,xfixes0,xinerama0,xkb1}
)
rigs=(
  libasound2-plugins pulseaudio pulseaudio-utils util-linux
  gcc libc6-dev pkg-config gcc-avr avr-libc libsimavr-dev libelf-dev arduino-core-avr
  xvfb xauth xdotool tshark git mosquitto mosquitto-clients openssl systemd jq
)

wanted=()
for group in "$@"; do
  case $group in
    instrument) wanted+=("${instrument[@]}") ;;
    rigs) wanted+=("${rigs[@]}") ;;
    gnuradio) wanted+=(gnuradio) ;;
    broker) wanted+=(mosquitto) ;;
    *) echo "unknown group '$group'; choose from instrument, rigs, gnuradio, broker" >&2; exit 2 ;;
  esac
done

give_up() {
  echo "Could not install: $*" >&2
  [ -z "${CI:-}" ] || exit 1
  echo "Going on without them; what needs them will say so." >&2
  exit 0
}

command -v apt-get >/dev/null || give_up "${wanted[*]} (Debian's names; there is no apt here)"

# A renamed package, such as libglib2.0-0t64, provides its old name.
present=$(dpkg-query -W -f '${db:Status-Status} ${Package} ${Provides}\n' |
  grep '^installed' | tr -s ' ,' '\n')
missing=()
for package in "${wanted[@]}"; do
  grep -qxF "$package" <<<"$present" || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
[ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
echo "Installing ${missing[*]}"
"${apt[@]}" update || true # One unreachable source need not stop the install.
"${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null || give_up "${missing[*]}"
