#!/bin/sh
set -eu
cd "$(dirname "$0")/.."
rm -rf dist
node_modules/.bin/tsc --noCheck
if [ -d controller/dashboard/page ]; then
  node_modules/.bin/tsc --noCheck --noResolve -p controller/dashboard/page
  find controller/dashboard/page -type f ! -name '*.ts' ! -name '*.json' -exec cp {} dist/controller/dashboard/page/ ';'
fi
chmod 755 dist/*/main.js
touch dist/.built
