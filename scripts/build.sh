#!/bin/sh
set -eu
cd "$(dirname "$0")/.."
rm -rf dist
node_modules/.bin/tsc --noCheck
if [ -d controller/dashboard/page ]; then
  node_modules/.bin/tsc --noCheck -p controller/dashboard/page
  cp controller/dashboard/page/*.html controller/dashboard/page/*.css dist/controller/dashboard/page/
fi
chmod 755 dist/*/main.js
touch dist/.built
