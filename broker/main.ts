#!/usr/bin/env -S node --max-semi-space-size=1 --no-opt --expose-gc
import { loadBrokerOs } from '../shared/os/broker-os.js';
import { runBroker } from './cli.js';

await runBroker(process.argv.slice(2), await loadBrokerOs());
