// No bystander gets a signal. It logs those that it can catch; SIGKILL, SIGSTOP and a band show in /proc.
import { readProc } from './proc.js';

const INHERITED_SCORE = readProc('self', 'oom_score_adj');

export function checkBystanders(rig, { processes, signals }) {
  for (const { role, pid, signal, sender } of signals)
    if (role === 'bystander') rig.fail('bystanders', `bystander ${pid} got signal ${signal} from pid ${sender}`);
  for (const pid of rig.bystanders) {
    const state = processes.find((one) => one.pid === pid && one.role === 'bystander')?.state;
    if (!state || state === 'T') rig.fail('bystanders', `bystander ${pid} was ${state ? 'stopped' : 'killed'}`);
    else if (readProc(pid, 'oom_score_adj') !== INHERITED_SCORE)
      rig.fail('bystanders', `bystander ${pid} was given a band`);
  }
}
