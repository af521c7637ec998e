import type { Command } from 'commander';
import { withClient, withExamples } from '../options.js';
import { showStatus } from '../shortcut.js';

export function define(command: Command): void {
  withExamples(
    withClient(command),
    'castellan status',
    "castellan status --json | jq -r '.services[] | [.name, .state] | @tsv'",
  ).action(showStatus);
}
