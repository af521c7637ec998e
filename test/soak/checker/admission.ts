// Admission never overfills the pool, breaks an exclusion or starts a service twice.
export class Admission {
  private judged = new Set();

  constructor(private readonly rig) {}

  check({ processes }) {
    const runs = new Map(
      processes.filter(({ role }) => role === 'service').map((one) => [`${one.name} ${one.run}`, one]),
    );
    for (const [id, run] of runs) if (!this.judged.has(id)) this.judge(run, [...runs.values()]);
    for (const id of runs.keys()) this.judged.add(id);
  }

  /** By the config that started it, beside all that this config declares and that no later one started. */
  private judge(run, runs) {
    const { rig } = this;
    const { hosts, services } = rig.configs[run.edition];
    const poolMb = hosts.soak.ram_physical_mb - hosts.soak.ram_reserved_mb - hosts.soak.ram_safety_mb;
    const beside = runs.filter((other) => other !== run && other.edition <= run.edition && services[other.name]);
    const excludes = (one, other) => services[one.name].exclusive_with?.includes(other.name);
    const label = ({ name, pid }) => `${name} (pid ${pid})`;
    for (const other of beside) {
      if (other.name === run.name || excludes(run, other) || excludes(other, run))
        rig.fail('admission', `${label(run)} was started beside ${label(other)}`);
    }
    const usedMb = [run, ...beside].reduce((sum, { name }) => sum + services[name].ram_budget_mb, 0);
    if (usedMb > poolMb)
      rig.fail('admission', `${label(run)} brought a pool of ${poolMb} MB to ${usedMb}, with ${beside.map(label)}`);
    rig.count('service starts judged');
  }
}
