import assert from 'node:assert/strict';
import { test } from 'node:test';
import { violations } from '../../../scripts/import-rules.js';

test('each import rule catches a file that breaks it', () => {
  for (const [file, source, expected] of [
    ['controller/policy/a.ts', "import { readFileSync } from 'node:fs';", /policy imports node:fs/],
    ['controller/policy/a.ts', "import {\n  World,\n} from '../act/world.js';", /policy imports controller\/act/],
    ['controller/policy/a.ts', 'const now = Date.now();', /reads a clock/],
    ['broker/a.ts', "import type { X } from '../controller/x.js';", /root's code imports/],
    ['shared/a.ts', "await import('../controller/x.js');", /root's code imports/],
    ['controller/a.ts', "import koffi from 'koffi';", /only the OS ports/],
    ['broker/a.ts', "import { x } from '../shared/os/linux/proc.js';", /only the OS ports/],
    ['controller/a.ts', "if (process.platform === 'linux') {}", /know the platform/],
    ['controller/a.ts', "read('/proc/meminfo');", /know the platform/],
  ]) {
    assert.match(violations(file, source).join(), expected, source);
  }
});

test('types, comments and the ports themselves are free of the rules', () => {
  assert.deepEqual(violations('controller/policy/a.ts', "import type { X } from '../act/x.js';\n// Date.now()"), []);
  assert.deepEqual(violations('shared/os/linux/a.ts', "import koffi from 'koffi';\nread('/proc/1/stat');"), []);
});
