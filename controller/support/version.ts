import { createRequire } from 'node:module';
import { dirname } from 'node:path';

const require = createRequire(import.meta.url);

export const VERSION: string = (require('castellan/package.json') as { version: string }).version;
/** The folder that holds package.json, dist/, launchd/ and systemd/. */
export const PACKAGE_ROOT: string = dirname(require.resolve('castellan/package.json'));
