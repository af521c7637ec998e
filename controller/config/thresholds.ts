// Where each pressure level begins, in MB, from whichever levels the file gave.
import type { Problems } from './problems.js';
import type { ConfigFile } from './schema.js';
import type { Config, Thresholds } from './types.js';

const LEVELS = ['yellow', 'orange', 'red'] as const;
const DEFAULT_PERCENT: Record<'available' | 'swap', Thresholds> = {
  available: { yellow: 12.5, orange: 6.25, red: 3.125 },
  swap: { yellow: 25, orange: 37.5, red: 50 },
};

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
