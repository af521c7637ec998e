import koffi from 'koffi';
import type { ProcessTablePort } from '../host-ports.js';
import { ERRNO, type Library } from './libsystem.js';

const FD_LIST = { flavor: 1, entryBytes: 8, type: 4 };
const FD_TYPE_SOCKET = 2;
/** struct socket_fdinfo. The port is in network order. */
const SOCKET_INFO = { flavor: 3, bytes: 792, kind: 256, localPort: 268, tcpState: 344 };
const KIND_TCP = 2;
const STATE_LISTEN = 1;

export function darwinListeners(lib: Library): ProcessTablePort['listeners'] {
  const pidinfo = lib.func('int proc_pidinfo(int, int, uint64_t, void *, int)');
  const pidfdinfo = lib.func('int proc_pidfdinfo(int, int, int, void *, int)');
  const socket = Buffer.alloc(SOCKET_INFO.bytes);

  const isListening = (pid: number, fd: number, port: number): boolean =>
    pidfdinfo(pid, fd, SOCKET_INFO.flavor, socket, socket.length) === socket.length &&
    socket.readInt32LE(SOCKET_INFO.kind) === KIND_TCP &&
    socket.readInt32LE(SOCKET_INFO.tcpState) === STATE_LISTEN &&
    socket.readUInt16BE(SOCKET_INFO.localPort) === port;

  /** `undefined` for another user's process. */
  function listens(pid: number, port: number): boolean | undefined {
    // With no buffer, the answer is the size to bring, with room to spare.
    const size: number = pidinfo(pid, FD_LIST.flavor, 0, null, 0);
    if (size === 0) return koffi.errno() === ERRNO.ESRCH ? false : undefined;
    const list = Buffer.alloc(size);
    const filled: number = pidinfo(pid, FD_LIST.flavor, 0, list, size);
    for (let at = 0; at < filled; at += FD_LIST.entryBytes) {
      const isSocket = list.readUInt32LE(at + FD_LIST.type) === FD_TYPE_SOCKET;
      if (isSocket && isListening(pid, list.readInt32LE(at), port)) return true;
    }
    return false;
  }

  return (port, pids) => {
    const answers = pids.map((pid) => listens(pid, port));
    const found = pids.filter((_, index) => answers[index]);
    return found.length === 0 && answers.includes(undefined) ? undefined : found;
  };
}
