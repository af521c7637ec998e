#!/bin/sh
# Runs every *.test.ts in the folders or files given.
set -eu
cd "$(dirname "$0")/.."
sh scripts/ready.sh
# shellcheck disable=SC2046
exec node --import tsx --test --test-reporter=spec --test-concurrency="${CONCURRENCY:-4}" $(find "$@" -name '*.test.ts' | sort)
