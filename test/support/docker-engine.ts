// A stand-in for the Docker Engine API on a Unix socket, with one container named `db`.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { hostname, release } from 'node:os';

/**
 * Change the returned object to change its answers. Requests whose path matches `hang` get none. `cpuNsPerCall` and
 * `bytesPerCall` are added to the counters at each call for stats.
 */
export async function startEngine(t, socket, settings = {}) {
  const engine = {
    socket,
    version: '1.47',
    info: { KernelVersion: release(), Name: hostname() },
    running: false,
    pid: 0,
    memory: { usage: 300 * 2 ** 20, stats: { inactive_file: 100 * 2 ** 20 } },
    cpuNs: 1e9,
    bytes: 1000,
    cpuNsPerCall: 0,
    bytesPerCall: 0,
    hang: undefined,
    requests: [],
    count: (pattern) => engine.requests.filter((line) => pattern.test(line)).length,
    close: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
    ...settings,
  };

  function answer(method, path) {
    if (path === '/_ping') return [200, 'OK'];
    const [, version, route] = /^\/v([\d.]+)(\/[^?]*)/.exec(path) ?? [];
    if (version !== engine.version) return [400, { message: `client version ${version} is not supported` }];
    switch (`${method} ${route}`) {
      case 'GET /info':
        return [200, engine.info];
      case 'GET /containers/db/json':
        return engine.inspection ?? [200, { State: { Running: engine.running, Pid: engine.running ? engine.pid : 0 } }];
      case 'GET /containers/db/stats':
        engine.cpuNs += engine.cpuNsPerCall;
        engine.bytes += engine.bytesPerCall;
        return [
          200,
          {
            memory_stats: engine.memory,
            cpu_stats: { cpu_usage: { total_usage: engine.cpuNs } },
            networks: { eth0: { rx_bytes: engine.bytes, tx_bytes: 0 } },
          },
        ];
      case 'POST /containers/db/start':
      case 'POST /containers/db/stop': {
        const before = engine.running;
        engine.running = route.endsWith('start');
        return [before === engine.running ? 304 : 204];
      }
      default:
        return [404, { message: 'No such container' }];
    }
  }

  const server = createServer(({ method, url }, response) => {
    engine.requests.push(`${method} ${url}`);
    if (engine.hang?.test(url)) return;
    const [status, body] = answer(method, url);
    response.writeHead(status, { 'Api-Version': engine.version });
    response.end(typeof body === 'object' ? JSON.stringify(body) : body);
  });
  await once(server.listen(socket), 'listening');
  t.after(engine.close);
  return engine;
}
