import type { HostOs } from './host-ports.js';

export async function loadHostOs(): Promise<HostOs> {
  if (process.platform === 'linux') return (await import('./linux/host-os.js')).linuxHostOs();
  if (process.platform === 'darwin') return (await import('./darwin/host-os.js')).darwinHostOs();
  throw new Error(`Castellan runs on Linux and macOS, not on ${process.platform}`);
}
