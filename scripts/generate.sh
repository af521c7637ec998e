#!/bin/sh
# Regenerates shared/gen from proto/.
set -eu
cd "$(dirname "$0")/.."
node_modules/.bin/buf generate
