import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';

const BUGS = /unexpected failure|pass of the loop failed|TypeError|RangeError|ReferenceError|Warning: /;

/** One of the three daemons, started again whenever it ends, as a service manager would. */
export class Daemon {
  child = undefined;
  /** It has said that it is listening. */
  ready = false;
  starts = 0;
  downForS = 0;
  /** It may refuse to start, as its config was cut short. */
  excused = false;

  constructor(
    readonly name,
    private readonly argv,
    private readonly readyLine,
    private readonly rig,
  ) {}

  get pid() {
    return this.child?.pid;
  }

  start() {
    const { rig } = this;
    const env = { ...process.env, NODE_OPTIONS: `--import ${rig.path('product/test/fixtures/moved-date.mjs')}` };
    const child = spawn(this.argv[0], this.argv.slice(1).map(String), { env, stdio: ['ignore', 'pipe', 'pipe'] });
    this.child = child;
    this.starts++;
    this.excused = rig.configIsCut;
    for (const input of [child.stdout, child.stderr]) {
      createInterface({ input }).on('line', (line) => {
        rig.trace(`${this.name}: ${line}`);
        if (this.child === child && line.includes(this.readyLine)) this.ready = true;
        if (BUGS.test(line)) rig.fail('daemons', `the ${this.name} said: ${line}`);
      });
    }
    child.on('exit', (code, signal) => {
      rig.trace(`the ${this.name} ended with ${signal ?? code}`);
      const expected = signal === 'SIGKILL' || child.terminated || (this.excused && !this.ready);
      if (!expected) rig.fail('daemons', `the ${this.name} ended by itself, with ${signal ?? code}`);
      this.child = undefined;
      this.ready = false;
      setTimeout(() => this.start(), (this.downForS || 0.2) * 1000);
      this.downForS = 0;
    });
  }

  /** Each of these says whether there was a process to do it to. */
  end(signal, downForS) {
    if (!this.child) return false;
    this.downForS = downForS;
    this.child.terminated = true;
    return this.child.kill(signal);
  }

  freeze(seconds) {
    const { child } = this;
    if (!child || child.frozen) return false;
    child.frozen = child.kill('SIGSTOP');
    this.rig.later(seconds, () => {
      child.frozen = false;
      child.kill('SIGCONT');
    });
    return true;
  }
}
