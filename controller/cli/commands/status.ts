import type { Command } from 'commander';
import type { Overview, ServiceReport } from '../../http/schemas.js';
import { ControllerClient } from '../client.js';
import { type ClientOptions, withClient, withExamples } from '../options.js';
import { renderStatus } from '../render/status.js';
import { printJson, printLines } from '../render/style.js';

export function define(command: Command): void {
  withExamples(
    withClient(command),
    'castellan status',
    "castellan status --json | jq -r '.services[] | [.name, .state] | @tsv'",
  ).action(async (options: ClientOptions) => {
    const client = new ControllerClient(options);
    // /services reads the machine afresh; /overview is the controller's last reading.
    const { services } = await client.get<{ services: ServiceReport[] }>('/services');
    const overview = { ...(await client.get<Overview>('/overview')), services };
    const { status, ...rest } = overview;
    if (options.json) printJson({ ...status, ...rest });
    else printLines(renderStatus(overview, Date.now() / 1000));
  });
}
