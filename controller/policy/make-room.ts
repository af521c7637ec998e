// Chooses the services whose release would make room.

/** Memory by each of admission's two measures: the pool's charges, and what the machine really has. */
export interface Room {
  readonly poolMb: number;
  readonly liveMb: number;
}

export interface Candidate extends Room {
  readonly name: string;
  readonly priority: number;
}

function less(short: Room, released: readonly Room[]): Room {
  return released.reduce(
    (left, { poolMb, liveMb }) => ({ poolMb: left.poolMb - poolMb, liveMb: left.liveMb - liveMb }),
    short,
  );
}

const covers = (short: Room, released: readonly Room[]): boolean => {
  const left = less(short, released);
  return left.poolMb <= 0 && left.liveMb <= 0;
};

/** How much of the shortfall it would make up, from 0 to 2. */
function share(short: Room, { poolMb, liveMb }: Room): number {
  return (
    (short.poolMb > 0 ? Math.min(1, poolMb / short.poolMb) : 0) +
    (short.liveMb > 0 ? Math.min(1, liveMb / short.liveMb) : 0)
  );
}

/**
 * The fewest candidates, reaching no higher in priority than it must, that make up `short`; `undefined` if none do.
 * Those named in `required` are always among them.
 */
export function makeRoom(
  short: Room,
  candidates: readonly Candidate[],
  required: readonly string[],
): string[] | undefined {
  const forced = candidates.filter(({ name }) => required.includes(name));
  if (forced.length < required.length) return undefined;
  const rest = less(short, forced);
  const cheapestFirst = candidates
    .filter((one) => !forced.includes(one))
    .sort((a, b) => a.priority - b.priority || a.poolMb - b.poolMb);
  const ceiling = cheapestFirst.find((_, index) => covers(rest, cheapestFirst.slice(0, index + 1)))?.priority;

  let chosen: Candidate[] = [];
  while (!covers(rest, chosen)) {
    if (ceiling === undefined) return undefined;
    const left = less(rest, chosen);
    const open = cheapestFirst.filter((one) => one.priority <= ceiling && !chosen.includes(one));
    chosen.push(open.reduce((best, one) => (share(left, one) > share(left, best) ? one : best)));
  }
  for (const one of [...chosen]) {
    const without = chosen.filter((other) => other !== one);
    if (covers(rest, without)) chosen = without;
  }
  return [...forced, ...chosen].map(({ name }) => name);
}
