// The architecture's three rules, checked on source text.
import { posix } from 'node:path';

const IMPORT =
  /^(?:import|export)\s+(type\s+)?(?:[^'";]*?\sfrom\s+)?'([^']+)'|\b(?:import|require)\s*\(\s*['`]([^'`]+)/gm;
const IMPURE =
  /\b(process\.\w+|console\.\w+|Date\.now|new Date|performance\.now|Math\.random|set(?:Timeout|Interval|Immediate)|fetch\(|await )/;
const PLATFORM = /process\.platform|\bplatform\(\)|['"`]\/(?:proc|sys)\//;
/** The one pure module outside policy/ that it may run. */
const POLICY_MAY_USE = 'controller/support/text.js';

function withoutComments(source: string): string {
  return source.replace(/^\s*(\/\/.*|\/\*[\s\S]*?\*\/)/gm, '');
}

/** `file` is relative to the project's root. */
export function violations(file: string, source: string): string[] {
  const code = withoutComments(source);
  const found: string[] = [];
  const isPolicy = file.startsWith('controller/policy/');
  const isPort = file.startsWith('shared/os/');
  for (const [, typeOnly, stated, dynamic] of code.matchAll(IMPORT)) {
    const name = stated ?? dynamic ?? '';
    const target = name.startsWith('.') ? posix.join(posix.dirname(file), name) : name;
    if (/^(broker|shared)\//.test(file) && target.startsWith('controller/'))
      found.push(`root's code imports ${target}`);
    if (isPolicy && !typeOnly && !target.startsWith('controller/policy/') && target !== POLICY_MAY_USE)
      found.push(`policy imports ${target}`);
    if (!isPort && (target === 'koffi' || /^shared\/os\/(linux|darwin)\//.test(target)))
      found.push(`only the OS ports may import ${target}`);
  }
  const outsideStrings = code.replace(/'[^'\n]*'/g, "''");
  const impure = (isPolicy || file === POLICY_MAY_USE.replace(/js$/, 'ts')) && IMPURE.exec(outsideStrings);
  if (impure) found.push(`policy does I/O or reads a clock: ${impure[0]}`);
  const platform = !isPort && PLATFORM.exec(code);
  if (platform) found.push(`only the OS ports may know the platform: ${platform[0]}`);
  return found.map((violation) => `${file}: ${violation}`);
}
