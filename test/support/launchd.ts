import { chmodSync, readFileSync } from 'node:fs';
import { fixture } from './sandbox.js';

/** A program in the sandbox that runs a fixture. It needs no environment, since the product passes launchctl none. */
export function wrapFixture(box, name, script, ...args) {
  const command = [process.execPath, fixture(script), ...args].map((word) => `'${word}'`).join(' ');
  const exports = `export HOME='${box.dir}' CASTELLAN_TEST_TOKEN=${box.token}`;
  return box.write(`bin/${name}`, `#!/bin/sh\n${exports}\nexec ${command} "$@"\n`, 0o755);
}

/** A launchd of the sandbox's own, whose jobs end with it. The settings are listed in fixtures/launchctl.mjs. */
export function standInLaunchd(box, settings = {}) {
  const configure = (values) => box.write('launchd/settings.json', JSON.stringify(values));
  configure(settings);
  chmodSync(box.write('launchd/calls.jsonl', ''), 0o666);
  chmodSync(box.path('launchd'), 0o777);
  const launchctl = wrapFixture(box, 'launchctl', 'launchctl.mjs', box.path('launchd'));
  return {
    launchctl,
    plutil: wrapFixture(box, 'plutil', 'plutil.mjs'),
    configure,
    run: (...args) => box.run(launchctl, args),
    /** The arguments of every call so far. */
    calls: () =>
      readFileSync(box.path('launchd/calls.jsonl'), 'utf8')
        .split('\n')
        .filter(Boolean)
        .map((line) => JSON.parse(line)),
  };
}
