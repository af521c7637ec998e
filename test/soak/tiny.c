// Every process of the soak but the daemons, at next to no cost.
//
//   tiny init COMMAND...                          pid 1 of the namespace: brings up its loopback, and reaps
//   tiny service NAME EDITION RUN PORT MANNER     answers 200; MANNER is plain, stubborn (to SIGTERM) or daemon
//   tiny hog                                      a service without a port, which leaks from the start
//   tiny bystander PID MANNER                     takes that pid, unless it is 0; MANNER is plain or daemon
//
// Services and hogs obey SIGUSR1 (leak for some seconds), SIGUSR2 (fork), SIGHUP (hang, likewise) and SIGQUIT (a fatal error).
// "ROLE PID SIGNAL SENDER" goes to $SOAK_JOURNAL for their SIGCONTs, and for every signal that a bystander can catch.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <net/if.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define SYS_CLONE3 435
#define TICK_MS 100
#define LEAK_TICKS 40
#define HANG_TICKS 80
#define MB (1 << 20)

static const char *role;
static int journal;
static volatile sig_atomic_t asked[NSIG];

static void note(int number, siginfo_t *info, void *context) {
  (void)context;
  asked[number] = 1;
  if (number == SIGCONT || !strcmp(role, "bystander")) dprintf(journal, "%s %d %d %d\n", role, getpid(), number, info->si_pid);
}

static void catch_signal(int number) {
  struct sigaction action = {.sa_sigaction = note, .sa_flags = SA_SIGINFO};
  sigaction(number, &action, NULL);
}

static int init(char **command) {
  struct ifreq loopback = {.ifr_name = "lo", .ifr_flags = IFF_UP};
  if (getpid() != 1 || ioctl(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0), SIOCSIFFLAGS, &loopback)) return 125;
  pid_t child = fork();
  if (child == 0) _exit(execvp(command[0], command) ? 127 : 0);
  int status;
  while (wait(&status) != child) continue;
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

/** The pid is free only once its last owner has been reaped. */
static pid_t fork_as(pid_t pid) {
  // struct clone_args: exit_signal, set_tid and set_tid_size.
  uint64_t args[10] = {[4] = SIGCHLD, [8] = (uintptr_t)&pid, [9] = 1};
  for (int tries = 0; tries < 200; tries++, usleep(2000)) {
    pid_t child = syscall(SYS_CLONE3, args, sizeof args);
    if (child >= 0) return child;
  }
  exit(1);
}

/** Prints the pid of the process that stays. As a daemon, that is in a group whose leader had PID, and has gone. */
static int bystander(pid_t pid, const char *manner) {
  for (int number = 1; number < NSIG; number++) catch_signal(number);
  signal(SIGCHLD, SIG_DFL);
  if (pid ? fork_as(pid) : fork()) return 0;
  setsid();
  if (!strcmp(manner, "daemon") && fork()) return 0;
  catch_signal(SIGCHLD);
  dprintf(1, "%d\n", getpid());
  close(1);
  close(2);
  for (;;) pause();
}

static int listen_on(int port) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  int on = 1, listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  if (bind(listener, (void *)&address, sizeof address) || listen(listener, 64)) exit(3);
  return listener;
}

static void answer(int client) {
  static const char reply[] = "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 2\r\nConnection: close\r\n\r\n{}";
  struct pollfd readable = {.fd = client, .events = POLLIN};
  char request[4096];
  for (int reads = 0; poll(&readable, 1, TICK_MS) > 0 && read(client, request, sizeof request) > 0; reads++)
    if (reads == 0) send(client, reply, sizeof reply - 1, MSG_NOSIGNAL);
  close(client);
}

/** A worker that lives a few seconds, by turns as a child, in a session of its own, or as an orphan. */
static void fork_worker(int listener, int turn) {
  if (fork()) return;
  close(listener);
  if (turn % 3 > 0) setsid();
  if (turn % 3 > 1 && fork()) _exit(0);
  for (int tick = 0; tick < 30; tick++) usleep(TICK_MS * 1000);
  _exit(0);
}

static int serve(int port, const char *manner) {
  const int obeyed[] = {SIGUSR1, SIGUSR2, SIGHUP, SIGQUIT, SIGCONT};
  for (size_t index = 0; index < sizeof obeyed / sizeof *obeyed; index++) catch_signal(obeyed[index]);
  signal(SIGCHLD, SIG_IGN);
  if (!strcmp(manner, "stubborn")) signal(SIGTERM, SIG_IGN);
  if (!strcmp(manner, "daemon") && (fork() || setsid() < 0 || fork())) return 0;
  usleep(getpid() % 4 * TICK_MS * 1000);
  struct pollfd listener = {.fd = port ? listen_on(port) : -1, .events = POLLIN};
  char *heap = mmap(NULL, LEAK_TICKS * MB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  for (int leaked = LEAK_TICKS, hung = 0, forks = getpid(); !asked[SIGQUIT];) {
    if (asked[SIGUSR1]) leaked = madvise(heap, LEAK_TICKS * MB, MADV_DONTNEED);
    if (asked[SIGUSR2]) fork_worker(listener.fd, forks++);
    hung = asked[SIGHUP] ? HANG_TICKS : hung - (hung > 0);
    asked[SIGUSR1] = asked[SIGUSR2] = asked[SIGHUP] = 0;
    if (leaked < LEAK_TICKS) memset(heap + leaked++ * MB, 1, MB);
    if (poll(&listener, hung ? 0 : 1, TICK_MS) > 0) answer(accept(listener.fd, NULL, NULL));
  }
  dprintf(2, "Segmentation fault\n");
  return 139;
}

int main(int count, char **words) {
  if (count < 2) return 2;
  role = words[1];
  if (!strcmp(role, "init")) return init(words + 2);
  journal = open(getenv("SOAK_JOURNAL"), O_WRONLY | O_APPEND);
  if (!strcmp(role, "bystander") && count == 4) return bystander(atoi(words[2]), words[3]);
  if (!strcmp(role, "service") && count == 7) return serve(atoi(words[5]), words[6]);
  asked[SIGUSR1] = 1;
  return strcmp(role, "hog") ? 2 : serve(0, "plain");
}
