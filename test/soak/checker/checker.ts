// Looks at the machine many times a second, and holds each rule against what it sees.
import { Admission } from './admission.js';
import { Audit } from './audit.js';
import { checkBystanders } from './bystanders.js';
import { scan, statOf, Tail } from './proc.js';
import { Stops } from './stops.js';
import { Weight } from './weight.js';

const LOOK_EVERY_MS = 40;
/** A longer gap between looks is the machine's doing. */
const LONGEST_STEP_S = 0.2;

export class Checker {
  processes = [];
  readonly audit;
  readonly weight;
  private readonly stops;
  private readonly admission;
  private readonly journal;
  private readonly cpuS = {};
  private lookedAtMs = performance.now();

  constructor(private readonly rig) {
    this.audit = new Audit(rig);
    this.weight = new Weight(rig);
    this.stops = new Stops(rig, this.audit);
    this.admission = new Admission(rig);
    this.journal = new Tail(rig.path('journal'));
    setInterval(() => this.look(), LOOK_EVERY_MS);
  }

  look() {
    const stepS = Math.min(LONGEST_STEP_S, (performance.now() - this.lookedAtMs) / 1000);
    this.lookedAtMs = performance.now();
    const [broker, controller] = ['broker', 'controller'].map((name) => this.guard(name, stepS));
    const signals = this.journal.read().map((line) => {
      const [role, ...numbers] = line.split(' ');
      const [pid, signal, sender] = numbers.map(Number);
      return { role, pid, signal, sender };
    });
    this.processes = scan(this.rig.tiny);
    const sight = { processes: this.processes, signals, broker, controller };
    this.stops.check(sight);
    this.audit.check(sight);
    this.admission.check(sight);
    checkBystanders(this.rig, sight);
    this.weight.check();
    this.rig.count('looks at /proc');
    return this.processes;
  }

  /**
   * `hadS` is the time that a daemon has had to act in since the last look. Time spent dead, frozen or waiting for a
   * processor is not held against it, so a busy machine breaks no deadline.
   */
  private guard(name, stepS) {
    const { pid, ready } = this.rig.daemons[name];
    const stat = pid && statOf(pid);
    const ranS = Math.max(0, Math.min(stepS, (stat?.cpuS ?? 0) - (this.cpuS[name] ?? 0)));
    this.cpuS[name] = stat?.cpuS;
    const hadS = !stat || !ready ? 0 : stat.state === 'S' ? stepS : ranS;
    return { pid: stat ? pid : undefined, ready, frozen: stat?.state === 'T', asleep: stat?.state === 'S', hadS };
  }
}
