import koffi from 'koffi';
import type { BrokerOs } from '../ports.js';
import { failure, type Library } from './libsystem.js';

const SOL_LOCAL = 0;
const LOCAL_PEERPID = 2;
const PW_UID_OFFSET = 16;

/** Accounts are in Open Directory, not /etc/passwd, so the library must be asked. */
export function darwinUserId(lib: Library): BrokerOs['userId'] {
  const getpwnam = lib.func('void *getpwnam(const char *)');
  return (name) => {
    const entry: unknown = name.includes('\0') ? null : getpwnam(name);
    return entry ? (koffi.decode(entry, PW_UID_OFFSET, 'uint32_t') as number) : undefined;
  };
}

export function darwinPeerCredentials(lib: Library): BrokerOs['peerCredentials'] {
  const getpeereid = lib.func('int getpeereid(int, void *, void *)');
  const getsockopt = lib.func('int getsockopt(int, int, int, void *, void *)');
  return (fd) => {
    const [uid, gid, pid] = [Buffer.alloc(4), Buffer.alloc(4), Buffer.alloc(4)];
    if (getpeereid(fd, uid, gid) !== 0) throw failure('getpeereid');
    if (getsockopt(fd, SOL_LOCAL, LOCAL_PEERPID, pid, Uint32Array.of(4)) !== 0) throw failure('LOCAL_PEERPID');
    return { uid: uid.readUInt32LE(), pid: pid.readInt32LE() };
  };
}
