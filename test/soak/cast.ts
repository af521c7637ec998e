// The services of the soak, and the configs that declare them.
export const POLICY = { deadman_s: 1.5, max_stop_s: 4 };
export const MACHINE_MB = 8000;
/** The available memory that gives each level. */
export const AVAILABLE_MB = { green: 7000, yellow: 500, orange: 300, red: 150 };

const MODEL = { evictable: true, swap: true, idle_timeout_s: 3 };
const CAST = {
  vm: { ram_budget_mb: 100, immutable: true, keep_alive: true },
  main: { ram_budget_mb: 300, keep_alive: true, on_pressure: 'pause', fallback: 'spare', probed: true },
  spare: { ram_budget_mb: 200, on_pressure: 'pause', probed: true },
  big: { ram_budget_mb: 600, evictable: true, exclusive_with: ['main'], probed: true },
  coder: { ram_budget_mb: 300, ...MODEL, exclusive_with: ['writer'] },
  writer: { ram_budget_mb: 200, ...MODEL, band: 'background' },
  stubborn: { ram_budget_mb: 200, evictable: true, on_pressure: 'kill', manner: 'stubborn' },
  forker: { ram_budget_mb: 100, on_pressure: 'pause', manner: 'daemon', band: 'idle' },
  guest: { ram_budget_mb: 200, on_pressure: 'pause', probed: true, exclusive_with: ['forker'] },
};
export const NAMES = Object.keys(CAST);

/**
 * Each command names the edition of the config that it came from, and its own first pid. So /proc alone tells which
 * rules admitted a process, and which run of its service it belongs to.
 */
export function configOf(edition, random, { tiny, ports }) {
  const services = {};
  for (const [name, { manner = 'plain', probed, ...keys }] of Object.entries(CAST)) {
    if (name === 'guest' && random.chance(0.3)) continue;
    const url = `http://127.0.0.1:${ports[name]}`;
    const command = `exec ${tiny} service ${name} ${edition} $$ ${ports[name]} ${manner}`;
    services[name] = {
      ...keys,
      ...(manner === 'daemon' ? { load_cmd: command, process_pattern: `^${tiny} service ${name} ` } : { cmd: command }),
      ram_budget_mb: keys.ram_budget_mb + random.pick([0, 0, 50]),
      priority: random.pick([40, 50, 50, 60]),
      url,
      models: [name],
      readiness: { type: 'http', url, timeout_s: 0.5 },
      ...(probed && { liveness: { type: 'http', url, interval_s: 1, timeout_s: 0.5, failures: 2 } }),
      fatal_patterns: ['Segmentation fault'],
      restart_limit: { count: 3, window_s: 10 },
      load_timeout_s: 3,
      unload_timeout_s: 0.7,
      drain_timeout_s: 1,
    };
  }
  const poolMb = random.pick([900, 1100, 1400]);
  return {
    hosts: { soak: { ram_physical_mb: MACHINE_MB, ram_reserved_mb: MACHINE_MB - 100 - poolMb, ram_safety_mb: 100 } },
    admission: { live_check: random.chance(0.5) },
    gateway: { queue_s: 2, min_turn_s: 0.5 },
    pressure: {
      available_mb: { yellow: 600, orange: 400, red: 200 },
      kernel: false,
      cooldown_s: 0.5,
      resume_after_s: 0.01,
    },
    hogs: [{ pattern: `^${tiny} hog`, on_pressure: 'pause', min_mb: 1 }],
    services,
  };
}
