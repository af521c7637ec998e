import { Command } from 'commander';
import type { HostOs } from '../../shared/os/host-ports.js';
import { VERSION } from '../support/version.js';
import { runToExit } from './exit.js';

export interface CliContext {
  loadOs(): Promise<HostOs>;
  /** How to start each program again, as `up`, `demo` and `doctor` do. */
  readonly brokerArgv?: readonly string[];
  readonly castellanArgv?: readonly string[];
}

/** Each file in commands/ adds its arguments, options, examples and action. */
interface CommandModule {
  define(command: Command, context: CliContext): void;
}

const COMMANDS: Readonly<Record<string, string>> = {
  up: 'run the broker and the controller in the foreground',
  daemon: 'run the controller alone',
  gateway: 'run one OpenAI-style endpoint for every model',
  status: 'show memory, the pool and each service',
  top: 'watch them live',
  load: 'load a service, if it fits',
  release: 'unload a service',
  restore: 'go back from a fallback',
  events: 'show what the controller did',
  audit: 'show what the broker did',
  explain: 'show what would happen at each pressure level, and why',
  report: 'write an account of the last minutes',
  init: 'write a capacity.yaml from what runs here',
  check: 'check a capacity.yaml',
  calibrate: "measure a service's budget",
  doctor: 'test that Castellan works on this machine',
  demo: 'play the story on a few small processes',
  install: 'install both daemons as system services',
  uninstall: 'remove them again',
};

export async function runCli(argv: string[], context: CliContext): Promise<void> {
  const program = new Command('castellan')
    .description('A memory governor for a machine that runs local AI models.')
    .version(VERSION)
    .addHelpText('after', '\nStart with `castellan demo`, then `castellan init` and `castellan up`.');
  // Only the command that was asked for is loaded, so none pays for the imports of another.
  const wanted = argv[0] === 'help' ? argv[1] : argv[0];
  for (const [name, summary] of Object.entries(COMMANDS)) {
    const command = program.command(name).description(summary);
    if (name === wanted) ((await import(`./commands/${name}.js`)) as CommandModule).define(command, context);
  }
  await runToExit(argv, () => program.parseAsync(argv, { from: 'user' }));
}
