#!/usr/bin/env -S node --max-semi-space-size=1 --no-opt --gc-global
// With only the first two flags, dead calls pile up in the old space: 36 MB after 10,000 of them.
import { loadBrokerOs } from '../shared/os/broker-os.js';
import { runBroker } from './cli.js';

await runBroker(process.argv.slice(2), await loadBrokerOs());
