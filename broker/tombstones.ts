// A tombstone, `stopped/PID`, outlives a broker that is killed, and tells the next one what to resume.
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { BrokerOs, ProcessRef } from '../shared/os/ports.js';

/** Gives `undefined` instead of throwing: for work that a bad disk must not be able to block. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Any format that has these fields is accepted, so that going back a release leaves nothing stopped. */
export function parseTombstone(text: string): (ProcessRef & { boot: string }) | undefined {
  const { boot, pid, instance } = attempt(() => JSON.parse(text)) ?? {};
  const valid = typeof boot === 'string' && typeof instance === 'string' && pid > 0 && pid === (pid | 0);
  return valid ? { boot, pid, instance } : undefined;
}

export function openTombstones(stateDir: string, os: BrokerOs) {
  const folder = join(stateDir, 'stopped');
  const boot = os.clock.bootId();
  const read = (file: string): string => (statSync(file).isFile() ? readFileSync(file, 'utf8') : '');
  return {
    /** Needs no fsync: what a power cut loses, it also ends. */
    write({ pid, instance }: ProcessRef): void {
      mkdirSync(folder, { recursive: true, mode: 0o755 });
      writeFileSync(join(stateDir, 'tombstone.tmp'), `${JSON.stringify({ format: 1, boot, pid, instance })}\n`);
      renameSync(join(stateDir, 'tombstone.tmp'), join(folder, `${pid}`));
    },
    remove: (name: string | number): void => attempt(() => rmSync(join(folder, `${name}`), { recursive: true })),
    /** `target` is absent for a tombstone that is unreadable or from an earlier boot. */
    list: (): { name: string; target?: ProcessRef }[] =>
      (attempt(() => readdirSync(folder)) ?? []).map((name) => {
        const found = parseTombstone(attempt(() => read(join(folder, name))) ?? '');
        return { name, target: found?.boot === boot ? found : undefined };
      }),
  };
}
