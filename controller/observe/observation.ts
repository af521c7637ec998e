// One immutable reading of the machine.
import type { HogConfig } from '../config/types.js';
import type { Member, Tree } from './tree.js';

export interface ServiceObservation extends Tree {
  readonly presence: 'up' | 'down' | 'unknown';
  /** Up, or unknown and up when last known. */
  readonly occupies: boolean;
  readonly unknownBecause?: string;
  /** Its pattern or its supervisor vouches for it, beyond our having started something. */
  readonly recognised: boolean;
  /** Its memory is inside a container engine's VM. */
  readonly insideVm: boolean;
}

/** A tree that is no service, but that a `hogs` or `expendable_processes` entry names. */
export interface StrayObservation extends Tree {
  readonly root: Member;
  /** Absent for an expendable process. */
  readonly hog: HogConfig | undefined;
}

export interface Observation {
  readonly atMs: number;
  readonly services: ReadonlyMap<string, ServiceObservation>;
  readonly strays: readonly StrayObservation[];
  readonly critical: readonly Member[];
}
