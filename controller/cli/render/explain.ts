import type { Decision, Explanation, Verdict } from '../../http/schemas.js';
import { printable, shorten } from '../../support/text.js';
import { levelLine } from './status.js';
import { LEVEL_PAINT, mbOrUnknown, paint, table } from './style.js';

const sameSparing = (a: Verdict, b: Verdict): boolean =>
  a.action === 'spare' && b.action === 'spare' && a.target === b.target && a.reason === b.reason;

function row({ action, target, kind, pids, footprint_mb, reason }: Verdict): string[] {
  return [
    `  ${action === 'spare' ? paint.dim(action) : paint.bold(action)}`,
    printable(shorten(target, 40)),
    kind,
    pids.length === 0 && !footprint_mb ? '-' : mbOrUnknown(footprint_mb),
    printable(reason),
  ];
}

function admissionLines({ admitted, message, remedy }: Decision): string[] {
  const verdict = admitted ? paint.green('admitted') : paint.red('refused');
  return ['', `A load now is ${verdict}: ${printable(message)}`, ...(remedy ? [`Try: ${printable(remedy)}`] : [])];
}

/** What is spared for the same reason at every level is listed once, so that the actions stand out. */
export function renderExplanation(explanation: Explanation): string[] {
  const { levels, admission } = explanation;
  const always = (levels[0]?.verdicts ?? []).filter((verdict) =>
    levels.every(({ verdicts }) => verdicts.some((other) => sameSparing(verdict, other))),
  );
  const groups = levels.map(({ level, verdicts }) => {
    const now = level === explanation.level ? ' (now)' : '';
    const idle = verdicts.every(({ action }) => action === 'spare') ? ': nothing would be shed' : '';
    return {
      title: `${paint.bold(LEVEL_PAINT[level](`At ${level}`))}${now}${idle}`,
      verdicts: verdicts.filter((verdict) => !always.some((other) => sameSparing(verdict, other))),
    };
  });
  if (always.length > 0) groups.push({ title: paint.bold('At every level'), verdicts: always });
  const rows = table(
    groups.flatMap(({ verdicts }) => verdicts.map(row)),
    [3],
  );
  return [
    levelLine(explanation),
    ...(admission ? admissionLines(admission) : []),
    ...groups.flatMap(({ title, verdicts }) => ['', title, ...rows.splice(0, verdicts.length)]),
  ];
}
