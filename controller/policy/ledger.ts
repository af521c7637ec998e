// What each service is charged. Nothing is stored: it follows from the snapshot.
import type { ServiceView, Snapshot } from './snapshot.js';

const ENGINE_VM = /Virtualization\.VirtualMachine|OrbStack|com\.docker|vfkit|krunkit|qemu-system.*(lima|podman)/;

export interface Ledger {
  readonly chargesMb: ReadonlyMap<string, number>;
  readonly usedMb: number;
  readonly freeMb: number;
}

export function holdsPlace(view: ServiceView): boolean {
  return view.occupies || view.placeHeld;
}

/** Where a declared service is the container engine's VM, its charge already covers the containers. */
function coveredByVm(view: ServiceView, snapshot: Snapshot): boolean {
  if (!snapshot.containersInVm || view.config.container === undefined) return false;
  return [...snapshot.services.values()].some(({ members }) =>
    members.some(({ command }) => ENGINE_VM.test(command.line.slice(0, 1000))),
  );
}

/** Footprint misses mapped weights, and a budget misses a leak, so the larger counts. */
export function loadedChargeMb(view: ServiceView, snapshot: Snapshot): number {
  const { ram_budget_mb, reserve_mb } = view.config;
  return coveredByVm(view, snapshot) ? 0 : Math.ceil(Math.max(ram_budget_mb, reserve_mb, view.footprintMb ?? 0));
}

/** What the pool gains when it is released. */
export function releasableMb(view: ServiceView, snapshot: Snapshot): number {
  return holdsPlace(view) ? Math.max(0, loadedChargeMb(view, snapshot) - view.config.reserve_mb) : 0;
}

function chargeMb(view: ServiceView, snapshot: Snapshot): number {
  // A load that waits for others to leave takes over their charge as they go, so that the room is never counted twice.
  const stillHeldMb = view.replacing.reduce((sum, name) => {
    const other = snapshot.services.get(name);
    return sum + (other ? releasableMb(other, snapshot) : 0);
  }, 0);
  return Math.max(view.config.reserve_mb, holdsPlace(view) ? loadedChargeMb(view, snapshot) - stillHeldMb : 0);
}

export function ledgerOf(snapshot: Snapshot): Ledger {
  const chargesMb = new Map<string, number>();
  let usedMb = 0;
  for (const view of snapshot.services.values()) {
    const mb = chargeMb(view, snapshot);
    chargesMb.set(view.name, mb);
    usedMb += mb;
  }
  return { chargesMb, usedMb, freeMb: snapshot.config.pool_mb - usedMb };
}

/** Memory that is promised to it but still shows as available: the rest of a load in flight, or of a reserve. */
export function yetToTakeMb(view: ServiceView): number {
  const promisedMb = Math.max(view.config.reserve_mb, view.placeHeld || view.starting ? view.config.ram_budget_mb : 0);
  // A loaded service that cannot be measured is taken to hold its budget already.
  const takenMb = view.footprintMb ?? (view.starting ? 0 : view.config.ram_budget_mb);
  return Math.max(0, promisedMb - takenMb);
}
