// What clients ask for meanwhile. Any refusal will do, but each request must end, and a 200 must be true.
import { http } from '../support/daemons.js';
import { NAMES } from './cast.js';

const MOST_AT_ONCE = 40;

export class Traffic {
  readonly open = new Set();

  constructor(
    private readonly rig,
    private readonly checker,
  ) {}

  /** Gives nothing if the daemon was not there, or died first. */
  async ask(kind, method, url, body?) {
    const request = { label: `${method} ${url} ${body?.model ?? ''}`.trim() };
    this.open.add(request);
    const answer = await http(method, url, { body }).catch(() => undefined);
    this.open.delete(request);
    this.rig.trace(`${request.label}: ${answer?.status}`);
    this.rig.count(`${kind}: ${answer ? (answer.status === 200 ? 'done' : 'refused') : 'cut off'}`);
    if (answer?.status === 500) this.rig.fail('answers', `${request.label} was answered 500: ${answer.text}`);
    return answer;
  }

  post(kind, path) {
    return this.ask(kind, 'POST', this.rig.url + path);
  }

  async release(name) {
    const runs = () => this.checker.look().flatMap((one) => (one.name === name ? one.run : []));
    const before = runs();
    const answer = await this.post('release', `/release/${name}`);
    const left = answer?.status === 200 && runs().find((run) => before.includes(run));
    if (left) this.rig.fail('answers', `the release of ${name} was answered 200, and run ${left} goes on`);
    return answer;
  }

  async lease(name, seconds) {
    const id = (await this.post('lease', `/leases/${name}`))?.body?.id;
    if (id) this.rig.later(seconds, () => this.ask('lease', 'DELETE', `${this.rig.url}/leases/${name}/${id}`));
  }

  chat(model) {
    const url = `http://127.0.0.1:${this.rig.ports.gateway}/v1/chat/completions`;
    return this.ask('gateway request', 'POST', url, { model, messages: [] });
  }

  sendOne(random) {
    if (this.open.size >= MOST_AT_ONCE) return;
    const name = random.pick(NAMES);
    void random.pick([
      () => this.post('load', `/load/${name}`),
      () => this.post('load', `/ensure-loaded/${name}?wait=1`),
      () => this.post('load with evict', `/load/${name}?evict=true`),
      () => this.post('load with evict', `/load/${name}?evict=true&wait=2`),
      () => this.release(name),
      () => (random.chance(0.3) ? this.post('restore', '/restore/main') : this.release(name)),
      () => this.lease(name, random.between(0.1, 2)),
      () => this.chat(name),
      () => this.chat(random.pick(['coder', 'writer'])),
      () => this.ask('reading', 'GET', this.rig.url + random.pick(['/services', '/overview', '/explain', '/metrics'])),
    ])();
  }
}
