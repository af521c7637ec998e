import type { DarwinHostOs } from './darwin/host-os.js';
import type { HostOs } from './host-ports.js';
import type { SelfTest } from './self-test.js';

export async function loadSelfTest(os: HostOs): Promise<SelfTest> {
  if (os.name === 'darwin') return (await import('./darwin/self-test.js')).darwinSelfTest(os as DarwinHostOs);
  return (await import('./linux/self-test.js')).linuxSelfTest(os);
}
