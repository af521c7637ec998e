import { readdirSync, readFileSync } from 'node:fs';
import { violations } from './import-rules.js';

const files = ['broker', 'controller', 'shared'].flatMap((folder) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' }).flatMap((name) =>
    name.endsWith('.ts') ? `${folder}/${name}` : [],
  ),
);
const found = files.flatMap((file) => violations(file, readFileSync(file, 'utf8')));
console.log(found.length > 0 ? found.join('\n') : `${files.length} files keep the import rules`);
process.exitCode = found.length > 0 ? 1 : 0;
