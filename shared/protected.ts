// The processes that no policy or config can have stopped, demoted or booted out.
import { basename } from 'node:path';
import type { ProcessIdentity } from './os/ports.js';

/** Package managers leave a replaced program running under a name such as `sshd.dpkg-new` or `sshd;5f3a`. */
const PROGRAMS = /^(launchd|systemd|WindowServer|watchdogd|kernel_task|sshd(-session|-auth)?|tailscaled)([.;]|$)/;

/**
 * Goes by the executable, so a process gains nothing by changing its title. Only where that cannot be read does the
 * short name stand in, because refusing wrongly is the safer mistake. Never grant anything on this answer alone.
 */
export function isProtected(identity: ProcessIdentity, executable: string | undefined): boolean {
  return identity.pid <= 1 || identity.kernel || PROGRAMS.test(executable ? basename(executable) : identity.name);
}

/** A job that starts on demand, as sshd's does on macOS, may have no process to be known by. */
export function isProtectedLabel(label: string): boolean {
  return /(^|\.)(sshd?|WindowServer|watchdogd|tailscaled)(@.*)?(\.service)?$/.test(label);
}
