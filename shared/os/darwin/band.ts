// Jetsam bands. Only root may use memorystatus_control, even to read.
import koffi from 'koffi';
import type { BandPort, ProcessPort, ProcessRef } from '../ports.js';
import { ERRNO, failure, type Library } from './libsystem.js';

const GET_PRIORITY_LIST = 1;
const SET_PRIORITY_PROPERTIES = 2;

export function darwinBand(lib: Library, processes: ProcessPort): BandPort {
  const control = lib.func('int memorystatus_control(uint32_t, int32_t, uint32_t, void *, size_t)');

  /** The call takes a bare pid, so the instance is checked just before. To it, pid 0 means every process. */
  function call(command: number, { pid, instance }: ProcessRef, buffer: Int32Array): boolean {
    if (pid <= 0 || processes.identify(pid)?.instance !== instance) return false;
    if (control(command, pid, 0, buffer, buffer.byteLength) >= 0) return true;
    // EBUSY: it is exiting.
    if (koffi.errno() === ERRNO.ESRCH || koffi.errno() === ERRNO.EBUSY) return false;
    throw failure(`memorystatus_control of pid ${pid}`);
  }

  return {
    read(target) {
      // The kernel insists on the exact sizes: 24 bytes here and 16 below.
      const entry = new Int32Array(6);
      return call(GET_PRIORITY_LIST, target, entry) ? entry[1] : undefined;
    },
    write: (target, band) => call(SET_PRIORITY_PROPERTIES, target, Int32Array.of(band, 0, 0, 0)),
  };
}
