/** A service that starts at once and does nothing, for tests of what surrounds it. */
export const idleService = (box, word, keys = {}) => ({
  ram_budget_mb: 1000,
  cmd: `'${process.execPath}' -e 'setInterval(() => {}, 1e6)' ${box.token}-${word}`,
  ...keys,
});
