// One run: a fresh critical process takes 45 % of RAM, and a command then eats the rest under the witness's eye.
import { EVENTS } from './machine.js';

const CRITICAL_SHARE = 0.45;
/** An eater rushes to just above yellow (122 MB here), then takes 2 % of RAM a second: 1.3 GB/s on a 64 GB machine. */
export const PACE = 'rush_to=150 rate=20';
/** A file in the guest: what memory and swap have left beside the critical process. */
export const ROOM_MB = '/run/room-mb';

/** `bystander` gives the arguments of a second process that holds memory. */
export async function trial(guest, { command, bystander }) {
  const out = await guest.sh(`
    mb=$(awk '/MemTotal/ { print int($2 / 1024 * ${CRITICAL_SHARE}) }' /proc/meminfo)
    logged=$(stat -c %s ${EVENTS} 2>/dev/null || echo 0)
    critical=$(/job/critical mb=$mb detach=1)
    awk '/MemAvailable|SwapFree/ { kb += $2 } END { print int(kb / 1024) }' /proc/meminfo >${ROOM_MB}
    bystander=${bystander ? `$(/job/model ${bystander} detach=1)` : ''}
    /job/witness critical=$critical paused_ms=3000 -- ${command}
    sleep 0.3
    for pid in $critical $bystander; do grep -qs RssAnon /proc/$pid/status && echo -n 'alive ' || echo -n 'dead '; done
    echo
    tail -c +$((logged + 1)) ${EVENTS} 2>/dev/null || true
    kill -KILL $critical $bystander 2>/dev/null || true
    while [ -e /proc/$critical ]; do sleep 0.1; done`);
  const [seen, fates, ...events] = out.split('\n');
  const [critical, other] = fates.trim().split(' ');
  return { ...JSON.parse(seen), critical, bystander: other, events: events.map((line) => JSON.parse(line)) };
}
