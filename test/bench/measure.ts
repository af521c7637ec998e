// What every benchmark shares.
import { readFileSync } from 'node:fs';

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const worst = (values) => Math.max(...values);

/** "median (worst …)" of some times. */
export const spread = (valuesMs, digits = 1) =>
  `${median(valuesMs).toFixed(digits)} ms (worst ${worst(valuesMs).toFixed(digits)})`;

export function memoryOf(pid) {
  const rollup = readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8');
  const mb = (key) => Number(new RegExp(`^${key}:\\s+(\\d+)`, 'm').exec(rollup)[1]) / 1024;
  return { privateMb: mb('Pss_Anon'), rssMb: mb('Rss') };
}
