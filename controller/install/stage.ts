// The new copy is made and tried beside the old one, so the daemons are down only for a rename.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { runCommand } from '../support/command.js';
import { CastellanError } from '../support/errors.js';
import { type Bundle, copyBundle, NODE } from './bundle.js';
import { listProblems, unsafeCopy } from './inspect.js';
import type { Site } from './site.js';
import type { Step } from './steps.js';

const OLDEST_NODE = 20;

export function stageCopy(site: Site, bundle: Bundle, staged: string, timeoutS: number): Step[] {
  const remove = (): void => rmSync(staged, { recursive: true, force: true });
  const copy: Step = {
    description: `Copy Castellan, its dependencies and ${bundle.get(NODE)} to ${staged}, for root alone to change`,
    run() {
      remove();
      copyBundle(bundle, staged);
    },
    undo: remove,
  };
  const check: Step = {
    description: 'Check that the copy and its libraries belong to root, and that it runs',
    async run() {
      // The sources were judged already, but their owner could have swapped one since.
      const problems = unsafeCopy(site, staged);
      if (problems.length > 0) throw new Error(`others could change the copy:${listProblems(problems)}`);
      const result = await runCommand([join(staged, NODE), '--version'], { timeoutS });
      if (Number(/^v(\d+)\./.exec(result.output)?.[1]) >= OLDEST_NODE) return;
      const said = result.outcome === 'failed' ? result.why : result.output.trim() || result.outcome;
      throw new CastellanError(
        'failed',
        `a copy of ${bundle.get(NODE)} is no working Node ${OLDEST_NODE} or later: ${said}`,
        {
          remedy: 'unpack Node from nodejs.org, and add --node FOLDER/bin/node',
        },
      );
    },
  };
  return [copy, check];
}
