// The checker's reading of /proc. Nothing in this folder imports the product.
import { closeSync, existsSync, fstatSync, openSync, readdirSync, readFileSync, readSync } from 'node:fs';

export function readProc(pid, file) {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'latin1');
  } catch {
    return '';
  }
}

/** Nothing for a process that has ended. */
export function statOf(pid) {
  const stat = readProc(pid, 'stat');
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  if (stat === '' || 'ZX'.includes(fields[0])) return undefined;
  return { state: fields[0], start: fields[19], cpuS: (Number(fields[11]) + Number(fields[12])) / 100 };
}

export const statusOf = (pid, key) => Number(readProc(pid, 'status').match(new RegExp(`^${key}:\\s*(\\d+)`, 'm'))?.[1]);

/** The live processes that run `tiny`. All were born before any was read, so all were alive at one moment. */
export function scan(tiny) {
  return readdirSync('/proc').flatMap((entry) => {
    const pid = Number(entry);
    const [program, role, name, edition, run] = pid > 1 ? readProc(pid, 'cmdline').split('\0') : [];
    const stat = program === tiny && statOf(pid);
    return stat ? [{ pid, key: `${pid}:${stat.start}`, ...stat, role, name, edition: Number(edition), run }] : [];
  });
}

/** Gives the whole lines that a file has gained. */
export class Tail {
  private fd = undefined;
  private offset = 0;

  constructor(private readonly path) {}

  read() {
    if (!existsSync(this.path)) return [];
    const fd = openSync(this.path, 'r');
    const lines = this.fd === undefined ? [] : this.readOn();
    const rotated = this.fd === undefined || fstatSync(fd).ino !== fstatSync(this.fd).ino;
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = fd;
    if (!rotated) return lines;
    this.offset = 0;
    return [...lines, ...this.readOn()];
  }

  /** The file has been cut to this size. */
  cutTo(bytes) {
    this.offset = Math.min(this.offset, bytes);
  }

  private readOn() {
    const gained = Buffer.alloc(Math.max(0, fstatSync(this.fd).size - this.offset));
    const whole = gained.subarray(0, readSync(this.fd, gained, 0, gained.length, this.offset)).lastIndexOf('\n') + 1;
    this.offset += whole;
    return gained.toString('utf8', 0, whole).split('\n').filter(Boolean);
  }
}
