// Which entry of `hosts` this machine is, and the numbers that scale with its memory.
import type { Problems } from './problems.js';
import type { ConfigFile } from './schema.js';
import type { Config, Machine, Thresholds } from './types.js';

/** 12288 and 4096 MB of 64 GB. */
const RESERVED_SHARE = 3 / 16;
const SAFETY_SHARE = 1 / 16;

const LEVELS = ['yellow', 'orange', 'red'] as const;
const DEFAULT_PERCENT: Record<'available' | 'swap', Thresholds> = {
  available: { yellow: 12.5, orange: 6.25, red: 3.125 },
  swap: { yellow: 25, orange: 37.5, red: 50 },
};

const sameName = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();
/** A Mac is `mini.local` on one network and `mini.lan` on the next. */
const sameMachine = (a: string, b: string): boolean => sameName(a.split('.')[0] ?? a, b.split('.')[0] ?? b);

function hostKey(hosts: ConfigFile['hosts'], hostname: string): string | undefined {
  const keys = Object.keys(hosts);
  const by = (same: typeof sameName): string | undefined =>
    keys.find((key) => same(hosts[key]?.hostname ?? key, hostname)) ?? keys.find((key) => same(key, hostname));
  return keys.length === 1 ? keys[0] : (by(sameName) ?? by(sameMachine));
}

/** Whether a name in a service's `hosts` means the host `key`. */
export function namesHost(name: string, key: string, hosts: ConfigFile['hosts']): boolean {
  if (!Object.hasOwn(hosts, key)) return sameMachine(name, key);
  return sameName(name, key) || sameName(name, hosts[key]?.hostname ?? key);
}

export function scaledHost(physicalMb: number): Omit<Config['host'], 'name'> {
  return {
    ram_physical_mb: Math.round(physicalMb),
    ram_reserved_mb: Math.round(physicalMb * RESERVED_SHARE),
    ram_safety_mb: Math.round(physicalMb * SAFETY_SHARE),
  };
}

export function poolOf(host: Omit<Config['host'], 'name'>): number {
  return host.ram_physical_mb - host.ram_reserved_mb - host.ram_safety_mb;
}

export function chooseHost(hosts: ConfigFile['hosts'], machine: Machine, problems: Problems): Config['host'] {
  const key = hostKey(hosts, machine.hostname);
  if (key === undefined && Object.keys(hosts).length > 0) {
    const message = `no entry is for this machine (${machine.hostname}), so its memory is detected`;
    problems.warn(['hosts'], message, `Add an entry with "hostname: ${machine.hostname}".`);
  }
  const { hostname: _, ...given } = (key === undefined ? undefined : hosts[key]) ?? {};
  const host = { name: key ?? machine.hostname, ...scaledHost(given.ram_physical_mb ?? machine.totalMb), ...given };
  if (poolOf(host) <= 0) {
    const sum = `${host.ram_physical_mb} - ${host.ram_reserved_mb} - ${host.ram_safety_mb} = ${poolOf(host)} MB`;
    problems.error(
      ['hosts', host.name],
      `nothing is left for the pool: ${sum}`,
      'Lower ram_reserved_mb or ram_safety_mb.',
    );
  }
  return host;
}

function thresholds(
  signal: 'available' | 'swap',
  pressure: ConfigFile['pressure'],
  physicalMb: number,
  problems: Problems,
): Thresholds {
  const defaults = DEFAULT_PERCENT[signal];
  const toMb = (percent: number): number => Math.round((physicalMb * percent) / 100);
  const worse = (a: number, b: number): boolean => (signal === 'available' ? a < b : a > b);
  const given = LEVELS.flatMap((level) => {
    const mb = pressure[`${signal}_mb`][level];
    const percent = pressure[`${signal}_percent`][level];
    const path = ['pressure', `${signal}_${mb === undefined ? 'percent' : 'mb'}`, level];
    if (mb !== undefined && percent !== undefined) problems.error(path, 'it is also given in percent', 'Keep one.');
    const value = mb ?? (percent === undefined ? undefined : toMb(percent));
    return value === undefined ? [] : [{ level, path, mb: value }];
  });
  given.forEach((entry, index) => {
    const milder = given[index - 1];
    if (!milder || !worse(milder.mb, entry.mb)) return;
    const message = `${entry.level} (${entry.mb} MB) would begin before ${milder.level} (${milder.mb} MB)`;
    problems.error(
      entry.path,
      message,
      `Order them yellow ${signal === 'available' ? '> orange >' : '< orange <'} red.`,
    );
  });
  const settle = (level: keyof Thresholds): number => {
    const milder = given.findLast((entry) => LEVELS.indexOf(entry.level) <= LEVELS.indexOf(level));
    if (milder?.level === level) return milder.mb;
    let mb = toMb(defaults[level]);
    // A default that a milder level has overtaken keeps its usual distance: red must not come with yellow.
    const scaled = milder && Math.round((milder.mb * defaults[level]) / defaults[milder.level]);
    if (scaled !== undefined && milder && !worse(mb, milder.mb)) mb = scaled;
    const harsher = given.find((entry) => LEVELS.indexOf(entry.level) > LEVELS.indexOf(level));
    return harsher && worse(mb, harsher.mb) ? harsher.mb : mb;
  };
  const [yellow, orange, red] = [settle('yellow'), settle('orange'), settle('red')];
  return { yellow, orange, red: worse(orange, red) ? Math.round((orange * defaults.red) / defaults.orange) : red };
}

export function resolvePressure(
  pressure: ConfigFile['pressure'],
  physicalMb: number,
  problems: Problems,
): Config['pressure'] {
  const { available_percent: _available, swap_percent: _swap, ...kept } = pressure;
  return {
    ...kept,
    available_mb: thresholds('available', pressure, physicalMb, problems),
    swap_mb: thresholds('swap', pressure, physicalMb, problems),
  };
}
