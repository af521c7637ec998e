#!/usr/bin/env -S node --max-semi-space-size=1
import { runCli } from './cli/program.js';

await runCli(process.argv.slice(2), { loadOs: async () => (await import('../shared/os/host-os.js')).loadHostOs() });
