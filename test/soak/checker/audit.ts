// Every verb whose effect shows on a process is in the audit log.
import { constants } from 'node:os';
import { readProc, Tail } from './proc.js';

/** Once the disk takes writes, the broker tries again within a second. */
const DUE_S = 3;
/** After so many alike, the broker counts them, and writes the count when its window ends. */
const REPEATS = { lines: 5, windowS: 10 };

/** A full disk or a cut leaves half a line. */
function parseOrNothing(line) {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

export class Audit {
  readonly tail;
  /** By verb and pid: the lines so far, and the calls that they stand for and that no sighting has claimed. */
  private readonly logged = new Map();
  private readonly brokers = new Set();
  private expected = [];
  private scores = new Map();
  private lastBroker = undefined;

  constructor(private readonly rig) {
    this.tail = new Tail(rig.path('state/audit.jsonl'));
  }

  get isSettled() {
    return this.expected.length === 0;
  }

  /** Only a SIGCONT names its sender. Any other verb is that of the broker at the last look. */
  expect(verb, pid, broker = this.lastBroker) {
    this.expected.push({ key: `${verb} ${pid}`, broker, waitedS: 0 });
  }

  check({ processes, signals, broker }) {
    const { rig } = this;
    this.brokers.add(broker.pid);
    for (const { pid, signal, sender } of signals)
      if (signal === constants.signals.SIGCONT && this.brokers.has(sender)) this.expect('Continue', pid, sender);
    const before = this.scores;
    this.scores = new Map(processes.map(({ pid, key }) => [key, readProc(pid, 'oom_score_adj')]));
    for (const { pid, key } of processes)
      if (before.get(key) && this.scores.get(key) && before.get(key) !== this.scores.get(key))
        this.expect('SetBand', pid);
    this.lastBroker = broker.ready ? broker.pid : undefined;

    this.readLog();
    this.expected = this.expected.filter((verb) => {
      const logged = this.logged.get(verb.key);
      if (logged?.unclaimed > 0) {
        logged.unclaimed--;
        return void rig.count('verbs found in the audit log');
      }
      verb.diskTrouble ||= rig.diskTrouble;
      if (verb.broker !== broker.pid) {
        rig.trace(`${verb.key} died with broker ${verb.broker}`);
        return void rig.count(`verbs lost with a broker that ended ${verb.diskTrouble ? 'on a bad disk' : 'mid-verb'}`);
      }
      verb.waitedS = rig.diskTrouble ? 0 : verb.waitedS + broker.hadS;
      if (verb.waitedS <= DUE_S + (logged?.lines >= REPEATS.lines ? REPEATS.windowS : 0)) return true;
      return void rig.fail('audit', `${verb.key} is not in the audit log`);
    });
  }

  readLog() {
    for (const line of this.tail.read()) {
      const entry = parseOrNothing(line);
      if (!entry) continue;
      this.rig.trace(`audit: ${line}`);
      if (entry.reason.startsWith('deadman')) this.rig.count(`logged ${entry.reason}`, entry.count);
      if (entry.outcome !== 'ok' && !(entry.outcome === 'unchanged' && entry.verb === 'Continue')) continue;
      const key = `${entry.verb} ${entry.target.split(':')[0]}`;
      const { lines = 0, unclaimed = 0 } = this.logged.get(key) ?? {};
      this.logged.set(key, { lines: lines + 1, unclaimed: unclaimed + entry.count });
    }
  }
}
