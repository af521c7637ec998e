// Real daemons and real processes on the staged machine of test/fixtures/staged-machine.mjs.
import { renameSync, symlinkSync } from 'node:fs';
import { startBroker, startController } from './daemons.js';
import { fixture } from './sandbox.js';

export function createStage(box) {
  const lines = {};
  const file = box.write('stage.json', '{}');
  const options = { command: [process.execPath, fixture('staged-machine.mjs')], env: { STAGE_FILE: file } };
  const stage = {
    /** Takes `name` from its size to `toMb` over `seconds`. */
    resize(name, toMb, seconds = 0.001) {
      lines[name] = { from: lines[name]?.to ?? 0, to: toMb, atMs: Date.now(), seconds };
      renameSync(box.write('stage.new', JSON.stringify(lines)), file);
    },
    /** The config of a service whose process is on the stage. */
    service: (name, ram_budget_mb, more) => ({
      cmd: 'exec sleep 3600',
      env: { STAGED_AS: name },
      ram_budget_mb,
      ...more,
    }),
    /** Starts a process with this name and command line. */
    program(name, commandLine, mb) {
      stage.resize(name, mb);
      symlinkSync('/bin/cat', box.path(name));
      return box.spawn(box.path(name), [], { argv0: commandLine, env: { STAGED_AS: name } });
    },
    startBroker: () => startBroker(box),
    startController: (config, more) => startController(box, config, { ...options, ...more }),
  };
  return stage;
}
