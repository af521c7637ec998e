// allocator THRESHOLD_KB: takes 500 MB/s, and prints when available memory crosses the threshold and when it is stopped.
// The child does the allocating, under the name in $ALLOCATOR_NAME, so that its parent stays free to time the stop.
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { MB = 1 << 20, RATE_MB_S = 500, MOST_MB = 2500, PAST_THRESHOLD_MB = 300 };

static double now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static long available_kb(int meminfo) {
  char text[512] = {0};
  return pread(meminfo, text, sizeof text - 1, 0) > 0 ? atol(strstr(text, "MemAvailable:") + 13) : 0;
}

static void allocate(long threshold_kb) {
  int meminfo = open("/proc/meminfo", O_RDONLY), last_mb = MOST_MB, crossed = 0;
  double start_ms = now_ms();
  for (int mb = 1; mb <= last_mb; mb++) {
    mmap(NULL, MB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    if (!crossed && available_kb(meminfo) < threshold_kb) {
      crossed = dprintf(1, "crossed %.3f at %.0f MB/s\n", now_ms(), mb * 1e3 / (now_ms() - start_ms));
      last_mb = mb + PAST_THRESHOLD_MB;
    }
    double early_ms = start_ms + mb * 1e3 / RATE_MB_S - now_ms();
    if (early_ms > 0) usleep(early_ms * 1e3);
  }
  pause();
}

int main(int count, char **words) {
  if (count == 3) allocate(atol(words[1]));
  pid_t child = fork();
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    execl("/proc/self/exe", getenv("ALLOCATOR_NAME"), words[1], "child", NULL);
  }
  waitpid(child, NULL, WUNTRACED);
  dprintf(1, "stopped %.3f\n", now_ms());
  pause();
}
