// Sysctls alone: host_statistics64 is rate-limited for programs that are not Apple's, and then repeats an old answer.
import type { MemoryPort, MemoryReading } from '../host-ports.js';
import { type Library, MB, sysctlReader } from './libsystem.js';

const SWAP_USED_OFFSET = 16;

/** The kernel warns only once the compressor holds as many pages as everything else that is not wired. */
const VERDICTS: Readonly<Record<number, MemoryReading['kernel']>> = {
  1: { level: 'green', detail: 'macOS memory pressure is normal' },
  2: { level: 'orange', detail: 'macOS memory pressure is at warning' },
  4: { level: 'red', detail: 'macOS memory pressure is critical' },
};

/** The reader takes a sysctl of 32 or 64 bits. */
export function numberReader(lib: Library): (name: string) => number {
  const sysctl = sysctlReader(lib);
  return (name) => {
    const value = sysctl(name);
    return value.length === 8 ? Number(value.readBigUInt64LE()) : value.readUInt32LE();
  };
}

export function darwinMemory(lib: Library): MemoryPort {
  const sysctl = sysctlReader(lib);
  const number = numberReader(lib);
  const totalMb = number('hw.memsize') / MB;
  // The kernel's page, which the counts are in. hw.pagesize is the caller's, and differs under Rosetta.
  const pageMb = number('vm.pagesize') / MB;

  function optional(name: string): number | undefined {
    try {
      return number(name);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw error;
    }
  }

  return {
    read() {
      const pages =
        number('vm.page_free_count') + number('vm.page_pageable_external_count') + number('vm.page_purgeable_count');
      return {
        totalMb,
        availableMb: pages * pageMb,
        swapUsedMb: Number(sysctl('vm.swapusage').readBigUInt64LE(SWAP_USED_OFFSET)) / MB,
        compressedMb: number('vm.compressor_bytes_used') / MB,
        sharedMb: 0,
        kernel: VERDICTS[number('kern.memorystatus_vm_pressure_level')],
      };
    },
    // The kernel tells small processes of pressure last, or never. Polling the level learns sooner.
    watch: () => undefined,
    gpuWiredLimitMb() {
      const macOs13Bytes = optional('debug.iogpu.wired_limit');
      return optional('iogpu.wired_limit_mb') ?? (macOs13Bytes && macOs13Bytes / MB);
    },
  };
}
