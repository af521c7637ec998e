import { LAUNCHCTL } from './launchctl.js';

/** Apple's programs that the controller runs. The last three are only for `castellan doctor` to compare with. */
export const PROGRAMS = {
  launchctl: LAUNCHCTL,
  plutil: '/usr/bin/plutil',
  footprint: '/usr/bin/footprint',
  top: '/usr/bin/top',
  vmStat: '/usr/bin/vm_stat',
};

export type Programs = Readonly<typeof PROGRAMS>;
