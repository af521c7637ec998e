// Prompts and scripts poll `castellan status`, and loading commander takes longer than all the rest of it.
import { parseArgs } from 'node:util';
import type { Overview, ServiceReport } from '../http/schemas.js';
import { DEFAULT_URL } from './address.js';
import { ControllerClient } from './client.js';
import type { ClientOptions } from './options.js';
import { renderStatus } from './render/status.js';
import { printJson, printLines } from './render/style.js';

export async function showStatus(options: ClientOptions): Promise<void> {
  const client = new ControllerClient(options);
  // /services reads the machine afresh; /overview is the controller's last reading.
  const { services } = await client.get<{ services: ServiceReport[] }>('/services');
  const overview = { ...(await client.get<Overview>('/overview')), services };
  const { status, ...rest } = overview;
  if (options.json) printJson({ ...status, ...rest });
  else printLines(renderStatus(overview, Date.now() / 1000));
}

/** The options of a plain `status`. Undefined for anything else, such as --help or a mistake, which commander handles. */
export function plainStatusOptions(args: string[]): ClientOptions | undefined {
  const { CASTELLAN_URL = DEFAULT_URL, CASTELLAN_TOKEN_FILE: tokenFile } = process.env;
  try {
    const { values } = parseArgs({ args, options: { json: { type: 'boolean' }, url: { type: 'string' } } });
    return { json: values.json, url: values.url ?? CASTELLAN_URL, tokenFile };
  } catch {
    return undefined;
  }
}
