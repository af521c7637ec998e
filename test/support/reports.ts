// Answers of the API, for tests of what draws them.
export const NOW_S = 1_800_000_000;

export const serviceReport = (name, fields = {}) => ({
  name,
  state: 'loaded',
  ready: true,
  draining: false,
  serving: name,
  pids: [400],
  budget_mb: 14000,
  reserve_mb: 0,
  footprint_mb: 9000,
  mapped_mb: 0,
  peak_mb: 12000,
  peak_with_mapped_mb: 12000,
  charged_mb: 14000,
  priority: 50,
  evictable: false,
  band: null,
  leases: 0,
  ...fields,
});

export const statusReport = (fields = {}) => ({
  version: '1.2.3',
  pid: 300,
  host: 'manoir',
  level: 'green',
  level_signal: null,
  level_reason: '30000 MB available',
  dry_run: false,
  broker: { connected: true, socket: '/run/broker.sock' },
  config: { file: 'capacity.yaml' },
  memory: { total_mb: 65536, available_mb: 30000, swap_used_mb: 0 },
  thresholds_mb: { yellow: 8192, orange: 4096, red: 2048 },
  physical_mb: 65536,
  reserved_mb: 12288,
  safety_mb: 4096,
  pool_mb: 49152,
  free_mb: 21152,
  ...fields,
});

/** A machine on which everything has gone wrong, with `text` wherever another program chooses the words. */
export const troubledOverview = (text) => ({
  status: statusReport({
    level: 'orange',
    level_reason: `low ${text}`,
    dry_run: true,
    broker: { connected: false, socket: text, problem: `refused ${text}` },
    config: { file: text, problem: `line 3 ${text}` },
  }),
  services: [
    serviceReport('coder', { state: 'paused', footprint_mb: 15000, budget_advice: `raise it ${text}` }),
    serviceReport(`main${text}`, { state: 'unknown', footprint_mb: null, problem: `timed out ${text}`, serving: text }),
  ],
  paused: [
    { target: `coder${text}`, pids: [400], since: NOW_S - 70, resumes_by: NOW_S + 530, reason: text, remedy: text },
  ],
  undeclared_mb: 9000,
  undeclared: [{ pid: 500, name: text, command: text, footprint_mb: 4000 }],
});
