import { spawn } from 'node:child_process';
import { timerMs } from './time.js';

/**
 * Every process that the controller starts carries this variable, and so do its descendants. A service's holds
 * `CONTROLLER_ID:SERVICE`; a probe's, check's or notifier's holds HELPER_MARK, and is never taken for a service.
 */
export const OWNER_VARIABLE = 'CASTELLAN_OWNER';
export const HELPER_MARK = 'helper';

const MAX_OUTPUT_CHARS = 8192;

export interface CommandOptions {
  readonly timeoutS: number;
  readonly env?: Readonly<Record<string, string>>;
  readonly input?: string;
  readonly signal?: AbortSignal;
}

export type CommandResult = { readonly output: string } & (
  | { readonly outcome: 'exited'; readonly code: number }
  | { readonly outcome: 'timeout' }
  | { readonly outcome: 'failed'; readonly why: string }
);

/** Runs a shell line or an argv to its end or its deadline, and leaves none of its processes behind. Never rejects. */
export function runCommand(command: string | readonly string[], options: CommandOptions): Promise<CommandResult> {
  const [file = '', ...args] = typeof command === 'string' ? ['/bin/sh', '-c', command] : command;
  return new Promise((resolve) => {
    const env = { ...process.env, ...options.env, [OWNER_VARIABLE]: HELPER_MARK };
    const child = spawn(file, args, { detached: true, env });
    let output = '';
    let timedOut = false;
    const collect = (chunk: Buffer): void => {
      output = (output + chunk.toString()).slice(-MAX_OUTPUT_CHARS);
    };
    const expire = (): void => {
      timedOut = true;
      if (child.pid !== undefined) process.kill(-child.pid, 'SIGKILL');
    };
    const timer = setTimeout(expire, timerMs(options.timeoutS));
    child.stdout.on('data', collect);
    child.stderr.on('data', collect);
    child.stdin.on('error', () => {}).end(options.input);
    child.on('error', (error) => resolve({ outcome: 'failed', why: error.message, output }));
    child.on('close', (code) => {
      clearTimeout(timer);
      resolve(timedOut ? { outcome: 'timeout', output } : { outcome: 'exited', code: code ?? 128, output });
    });
  });
}
