/** Replaces each `${env:KEY}`; one that is not set becomes empty. Call it only where the secret is sent. */
export function expandEnv(text: string): string {
  return text.replace(/\$\{env:(\w+)\}/g, (_, name: string) =>
    Object.hasOwn(process.env, name) ? (process.env[name] ?? '') : '',
  );
}

export function expandEach(texts: Readonly<Record<string, string>>): Record<string, string> {
  return Object.fromEntries(Object.entries(texts).map(([name, text]) => [name, expandEnv(text)]));
}
