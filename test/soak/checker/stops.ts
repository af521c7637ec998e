// Nothing stays stopped past its deadline.
import { POLICY } from '../cast.js';
import { statusOf } from './proc.js';

const SLACK_S = 1.5;

/** A deadline's clock runs while `applies`, at the pace of the daemon that must act, and starts again otherwise. */
const DEADLINES = [
  { after: 'max_stop_s', dueS: POLICY.max_stop_s, actor: 'broker', applies: () => true },
  {
    after: 'the controller froze',
    dueS: POLICY.deadman_s,
    actor: 'broker',
    applies: ({ controller }) => controller.frozen,
  },
  {
    after: 'the controller died',
    dueS: 0,
    actor: 'broker',
    applies: ({ controller }, stop) => !controller.pid || controller.pid !== stop.controller,
  },
  {
    after: 'a new broker started',
    dueS: 0,
    actor: 'broker',
    applies: ({ broker }, stop) => broker.pid !== stop.broker,
  },
  {
    after: 'the broker died',
    dueS: 0,
    actor: 'controller',
    applies: ({ broker, controller }, stop) => controller.pid === stop.holder && broker.pid !== stop.broker,
  },
  {
    after: 'the broker froze',
    dueS: 5,
    actor: 'controller',
    applies: ({ broker, controller }, stop) => controller.pid === stop.holder && broker.frozen,
  },
];
/** The soak itself stops the immutable service. The sentinel asks the broker first, and may need a pass to find it. */
const SENTINEL = [
  {
    after: 'a stranger stopped it',
    dueS: 2,
    actor: 'controller',
    applies: ({ broker }) => !broker.ready || broker.asleep,
  },
];

export class Stops {
  private stops = new Map();

  constructor(
    private readonly rig,
    private readonly audit,
  ) {}

  check(sight) {
    const before = this.stops;
    this.stops = new Map();
    for (const { pid, key, state, role, name } of sight.processes) {
      if (state !== 'T') continue;
      // One that was woken and stopped again between two looks has left the processor once more.
      const switches = statusOf(pid, 'voluntary_ctxt_switches');
      const known = before.get(key);
      const stop = known?.switches === switches ? known : this.begin(sight, switches);
      this.stops.set(key, stop);
      if (!known && name !== 'vm') this.audit.expect('Stop', pid);
      if (!known) this.rig.count(name === 'vm' ? 'stops by a stranger seen' : 'stops by the broker seen');
      for (const { after, dueS, actor, applies } of name === 'vm' ? SENTINEL : DEADLINES) {
        const applied = applies(sight, stop);
        stop.waitedS[after] = applied ? (stop.waitedS[after] ?? 0) + sight[actor].hadS : 0;
        if (stop.waitedS[after] > dueS + SLACK_S)
          this.rig.fail('stops', `${name || role} (pid ${pid}) is still stopped ${dueS + SLACK_S} s after ${after}`);
      }
    }
  }

  private begin({ broker, controller }, switches) {
    // A controller that is still starting may have come just after the one that asked for it.
    const holder = controller.ready ? controller.pid : undefined;
    return { switches, broker: broker.pid, controller: controller.pid, holder, waitedS: {} };
  }
}
