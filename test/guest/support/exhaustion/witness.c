/* witness OPTIONS -- COMMAND: runs the command, watches the machine meanwhile, and prints what it saw as JSON.
 * It is locked in memory and runs before all else, so its times hold while the machine thrashes.
 * It ends, and kills the command, when that has ended, or:
 *   critical=PID   when this process is gone
 *   paused_ms=N    when the command has been stopped this long
 *   then_kill=PID  ...after which it kills this process, and waits for the command to run again
 *   swap_mb=N      note when swap in use passes this */
#include "guest.h"
#include <sched.h>
#include <sys/wait.h>

#define TICK_MS 10
#define GIVE_UP_MS 120000

struct ticks {
  double last_ms, longest_ms;
};

static struct {
  double least_available_mb, most_swap_mb;
  double crossed_at_s, crossed_ms, stopped_ms, killed_ms, resumed_ms;
  int ended, status;
} seen = {.least_available_mb = 1e9};

/* The ticker is an ordinary process: it stalls as a person's programs would. */
static pid_t start_ticker(volatile struct ticks *ticks) {
  ticks->last_ms = now_ms();
  pid_t pid = fork();
  check(pid >= 0, "fork");
  while (pid == 0) {
    usleep(TICK_MS * 1000);
    double now = now_ms();
    if (now - ticks->last_ms > ticks->longest_ms) ticks->longest_ms = now - ticks->last_ms;
    ticks->last_ms = now;
  }
  return pid;
}

static pid_t start_command(char **argv) {
  while (strcmp(*argv++, "--")) check(*argv != NULL, "no command");
  pid_t pid = fork();
  check(pid >= 0, "fork");
  if (pid > 0) return pid;
  dup2(STDERR_FILENO, STDOUT_FILENO);
  check(execvp(argv[0], argv) == 0, argv[0]);
  return 0;
}

static void rise_above(void) {
  int fd = open("/proc/self/oom_score_adj", O_WRONLY);
  check(write(fd, "-1000", 5) == 5, "oom_score_adj");
  check(mlockall(MCL_CURRENT | MCL_FUTURE) == 0, "mlockall");
  check(sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){1}) == 0, "sched_setscheduler");
}

static void note_memory(long threshold_mb) {
  const char *meminfo = text_of("/proc/meminfo");
  double available_mb = number_after(meminfo, "MemAvailable:") / 1024.0;
  double swap_mb = (number_after(meminfo, "SwapTotal:") - number_after(meminfo, "SwapFree:")) / 1024.0;
  if (available_mb < seen.least_available_mb) seen.least_available_mb = available_mb;
  if (swap_mb > seen.most_swap_mb) seen.most_swap_mb = swap_mb;
  if (!threshold_mb || swap_mb <= threshold_mb || seen.crossed_ms) return;
  struct timespec date;
  clock_gettime(CLOCK_REALTIME, &date);
  seen.crossed_at_s = date.tv_sec + date.tv_nsec / 1e9;
  seen.crossed_ms = now_ms();
}

static void note_command(pid_t pid) {
  while (!seen.ended && waitpid(pid, &seen.status, WNOHANG | WUNTRACED | WCONTINUED) == pid) {
    if (WIFSTOPPED(seen.status)) seen.stopped_ms = now_ms();
    else if (!WIFCONTINUED(seen.status)) seen.ended = 1;
    else if (seen.killed_ms) seen.resumed_ms = now_ms();
    else seen.stopped_ms = 0;
  }
}

static long counter(const char *name) { return number_after(text_of("/proc/vmstat"), name); }
static long stalled_us(void) { return number_after(text_of("/proc/pressure/memory"), "total="); }

int main(int argc, char **argv) {
  refuse_outside_guest();
  long critical = option(argv, "critical", 0), then_kill = option(argv, "then_kill", 0);
  long paused_ms = option(argv, "paused_ms", GIVE_UP_MS), swap_mb = option(argv, "swap_mb", 0);
  long kills = counter("\noom_kill "), swapped_in = counter("\npswpin "), stalled = stalled_us();
  struct ticks *ticks = mmap(NULL, sizeof *ticks, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  pid_t ticker = start_ticker(ticks), command = start_command(argv);
  rise_above();
  sigset_t news;
  sigemptyset(&news);
  sigaddset(&news, SIGCHLD);
  sigprocmask(SIG_BLOCK, &news, NULL);

  double start_ms = now_ms();
  while (!seen.ended && !seen.resumed_ms && now_ms() - start_ms < GIVE_UP_MS && !(critical && kill(critical, 0))) {
    if (seen.stopped_ms && !seen.killed_ms && now_ms() - seen.stopped_ms >= paused_ms) {
      if (!then_kill) break;
      seen.killed_ms = now_ms();
      kill(then_kill, SIGKILL);
    }
    sigtimedwait(&news, NULL, &(struct timespec){0, TICK_MS * 1000000});
    note_command(command);
    note_memory(swap_mb);
  }

  double took_ms = now_ms() - start_ms, open_gap_ms = now_ms() - ticks->last_ms;
  printf("{\"command\": \"%s\", \"signal\": %d, \"tookS\": %.1f, \"oomKills\": %ld, \"longestStallMs\": %.0f, ",
         seen.ended ? "ended" : seen.stopped_ms ? "paused" : "running",
         seen.ended && WIFSIGNALED(seen.status) ? WTERMSIG(seen.status) : 0, took_ms / 1000,
         counter("\noom_kill ") - kills, open_gap_ms > ticks->longest_ms ? open_gap_ms : ticks->longest_ms);
  printf("\"leastAvailableMb\": %.0f, \"mostSwapMb\": %.0f, \"swapInMbS\": %.1f, \"stalledPercent\": %.0f",
         seen.least_available_mb, seen.most_swap_mb, (counter("\npswpin ") - swapped_in) / 256.0 / (took_ms / 1000),
         (stalled_us() - stalled) / 10.0 / took_ms);
  if (seen.crossed_ms && seen.stopped_ms) printf(", \"pauseMs\": %.0f", seen.stopped_ms - seen.crossed_ms);
  if (seen.crossed_ms) printf(", \"crossedAt\": %.3f", seen.crossed_at_s);
  if (seen.resumed_ms) printf(", \"resumeMs\": %.0f", seen.resumed_ms - seen.killed_ms);
  puts("}");
  kill(ticker, SIGKILL);
  if (!seen.ended) kill(command, SIGKILL);
  while (wait(NULL) > 0) continue;
}
