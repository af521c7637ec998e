// From available memory crossing the threshold, under a 500 MB/s allocator, to the action. earlyoom only pretends.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { startBroker, startController, writeConfig } from '../support/daemons.js';
import { debianFile } from '../support/debian.js';
import { until } from '../support/wait.js';
import { median, memoryOf, spread } from './measure.js';
import { nowMs, repeat, withBox } from './rig.js';

const RUNS = 15;
const availableMb = () => Number(/MemAvailable:\s+(\d+)/.exec(readFileSync('/proc/meminfo', 'utf8'))[1]) / 1024;
const timeOf = (child, word) =>
  until(`the allocator to have ${word}`, () => Number(new RegExp(`${word} ([\\d.]+)`).exec(child.out)?.[1]), {
    everyMs: 100,
  });

/** Each run crosses at another point of the guards' sampling. */
const thresholdMbOf = (run) => Math.round(availableMb() - 700 - ((run * 37) % 200));

async function cross(box, thresholdMb, actedAtMs) {
  const allocator = box.spawn(box.path('allocator'), [thresholdMb * 1024], {
    env: { ALLOCATOR_NAME: `${box.token}-allocator` },
  });
  const tookMs = (await actedAtMs(allocator)) - (await timeOf(allocator, 'crossed'));
  allocator.kill('SIGKILL');
  // Lets the kernel take the memory back, so that the next threshold is set from a settled figure.
  await sleep(1000);
  return { tookMs, rateMbS: Number(/at (\d+)/.exec(allocator.out)[1]) };
}

export const run = () =>
  withBox(async (box) => {
    execFileSync('cc', ['-O2', '-o', box.path('allocator'), new URL('allocator.c', import.meta.url).pathname]);
    const earlyoom = await debianFile('earlyoom', 'usr/bin/earlyoom');
    const hogs = [{ pattern: `^${box.token}-allocator`, on_pressure: 'pause' }];
    await startBroker(box);
    const api = await startController(box, {});
    let earlyoomMemory = {};

    const castellan = async (index) => {
      const orange = thresholdMbOf(index);
      writeConfig(box, { hogs, pressure: { available_mb: { yellow: orange + 1, orange, red: 1 } } });
      await until('the threshold', async () => (await api.get('/status')).body.thresholds_mb.orange === orange, {
        everyMs: 200,
      });
      const result = await cross(box, orange, (allocator) => timeOf(allocator, 'stopped'));
      writeConfig(box, {});
      await until(
        'the hog to be off the list',
        async () => (await api.get('/status')).body.thresholds_mb.orange === 2,
        { everyMs: 200 },
      );
      return result;
    };
    const peer = async (index) => {
      const thresholdMb = thresholdMbOf(index);
      const guard = box.spawn(earlyoom, ['--dryrun', '-r', 0, '-s', 100, '-M', `${thresholdMb * 1024},1024`]);
      const acted = new Promise((resolve) =>
        guard.stderr.on('data', () => /sending SIG\w+ to process/.test(guard.err) && resolve(nowMs())),
      );
      await until('earlyoom to start', () => guard.err.includes('SIGKILL when'));
      earlyoomMemory = memoryOf(guard.pid);
      return cross(box, thresholdMb, () => acted).finally(() => guard.kill('SIGKILL'));
    };
    const runs = await repeat(RUNS, async (index) => [await castellan(index), await peer(index)]);
    const [ours, theirs] = [0, 1].map((side) => runs.map((pair) => pair[side].tookMs));
    const ratio = median(ours) / median(theirs);
    const rate = Math.round(median(runs.flat().map(({ rateMbS }) => rateMbS)));
    return [
      {
        what: `Threshold crossed at ${rate} MB/s → leak stopped`,
        measured: `${spread(ours)}; earlyoom ${spread(theirs)}: ${ratio.toFixed(2)} ×`,
        target: '0.5 × earlyoom',
        met: ratio <= 0.5,
      },
      {
        what: "earlyoom's memory",
        measured: `${earlyoomMemory.privateMb.toFixed(1)} MB private, ${earlyoomMemory.rssMb.toFixed(1)} MB resident`,
      },
    ];
  });
