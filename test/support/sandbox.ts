import { spawn } from 'node:child_process';
import { randomBytes, randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { pidsWithEnv } from './procs.js';
import { until } from './wait.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CASTELLAN = join(ROOT, 'dist/controller/main.js');
export const BROKER = join(ROOT, 'dist/broker/main.js');
export const fixture = (name) => join(ROOT, 'test/fixtures', name);

const binds = (socket) =>
  once(socket, 'listening').then(
    () => true,
    () => false,
  );

/** From below the kernel's ephemeral range, so that no outgoing connection takes it in the meantime. */
export async function freePort() {
  for (;;) {
    const port = randomInt(10000, 20000);
    // Its user may listen much later. The UDP port of that number, held until exit, keeps every other test off it.
    const claim = createSocket('udp4').bind(port, '127.0.0.1').unref();
    const server = createServer();
    if ((await binds(claim)) && (await binds(server.listen(port, '127.0.0.1')))) {
      return new Promise((resolve) => server.close(() => resolve(port)));
    }
    claim.close();
  }
}

const open = new Set();
const remove = (dir) => rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
process.on('exit', () => {
  for (const box of open) box.killAll();
  for (const { dir } of open) {
    try {
      remove(dir);
    } catch (error) {
      console.error(`${dir} is left behind: ${error.message}`);
    }
  }
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

/**
 * A temporary folder, a unique token for patterns, and a way to start processes. When the test `t` ends, pass or
 * fail, all that was started here ends too: descendants are known by the token in their environment.
 * Without `t`, call `close()`.
 */
export function sandbox(t) {
  const token = `tk${randomBytes(6).toString('hex')}`;
  // Short, because a socket's path has 103 bytes at most.
  const dir = realpathSync(mkdtempSync('/tmp/castellan-'));
  chmodSync(dir, 0o755);
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(CASTELLAN_|SUDO_|XDG_|NODE_TEST_|NODE_EXTRA_CA|DOCKER_HOST)/.test(name),
  );
  const env = { ...Object.fromEntries(inherited), HOME: dir, CASTELLAN_TEST_TOKEN: token, NO_COLOR: '1' };
  const children = [];
  const box = {
    token,
    dir,
    env,
    path: (...parts) => join(dir, ...parts),
    write(name, content, mode = 0o644) {
      mkdirSync(dirname(box.path(name)), { recursive: true });
      writeFileSync(box.path(name), content, { mode });
      return box.path(name);
    },
    /** The child gains `out` and `err`, its output so far, and `exited`, a promise of its exit code or signal. */
    spawn(file, args = [], options = {}) {
      const child = spawn(file, args.map(String), { cwd: dir, ...options, env: { ...env, ...options.env } });
      Object.assign(child, { out: '', err: '' });
      child.stdout?.on('data', (chunk) => (child.out += chunk));
      child.stderr?.on('data', (chunk) => (child.err += chunk));
      child.exited = new Promise((resolve) => child.on('exit', (code, signal) => resolve(code ?? signal)));
      children.push(child);
      return child;
    },
    async run(file, args = [], options = {}) {
      const child = box.spawn(file, args, options);
      const [code] = await once(child, 'close');
      return { code, out: child.out, err: child.err };
    },
    castellan: (args, options) => box.run(CASTELLAN, args, options),
    killAll() {
      for (const child of children) child.kill('SIGKILL');
      const pids = pidsWithEnv(`CASTELLAN_TEST_TOKEN=${token}`);
      for (const pid of pids) {
        try {
          process.kill(pid, 'SIGKILL');
        } catch {
          // It ended by itself first.
        }
      }
      return pids.length;
    },
    async close() {
      await until("the sandbox's processes to end", () => box.killAll() === 0);
      open.delete(box);
      remove(dir);
    },
  };
  open.add(box);
  t?.after(box.close);
  return box;
}
