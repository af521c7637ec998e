import type { BrokerOs } from './ports.js';

export async function loadBrokerOs(): Promise<BrokerOs> {
  if (process.platform === 'linux') return (await import('./linux/broker-os.js')).linuxBrokerOs();
  if (process.platform === 'darwin') return (await import('./darwin/broker-os.js')).darwinBrokerOs();
  throw new Error(`Castellan runs on Linux and macOS, not on ${process.platform}`);
}
