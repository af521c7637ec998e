import { createHash } from 'node:crypto';

/** Each step has a stream of its own, so what one step finds on the machine does not change the steps after it. */
export function randomOf(seed, step) {
  let drawn = 0;
  const next = () => createHash('sha256').update(`${seed} ${step} ${drawn++}`).digest().readUInt32LE() / 2 ** 32;
  return {
    between: (least, most) => least + next() * (most - least),
    chance: (share) => next() < share,
    pick: (items) => items[Math.floor(next() * items.length)],
  };
}
