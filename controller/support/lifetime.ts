/** The parent holds the other end of standard input, which closes however the parent ends. */
export function exitWithParent(onGone: () => void): void {
  process.stdin.on('error', onGone).on('end', onGone).resume();
}
