#!/bin/sh
# Installs and builds whatever is missing or stale, so that any npm script works first in a fresh clone.
set -eu
cd "$(dirname "$0")/.."
if [ ! -x node_modules/.bin/tsc ] || [ package-lock.json -nt node_modules/.package-lock.json ]; then
  # A linked node_modules belongs to another checkout, and npm ci would empty it.
  [ -L node_modules ] || npm ci --include=dev --ignore-scripts --no-audit --no-fund >&2
fi
if [ ! -f dist/.built ] || [ -n "$(find broker controller shared -newer dist/.built | head -n 1)" ]; then
  sh scripts/build.sh >&2
fi
