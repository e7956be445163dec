// The portal preloads this library in `bench rush` and `bench chores`.
// It slows the disk, and lets a night pass.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static int (*real_fsync)(int);
static int (*real_fdatasync)(int);
static int (*real_clock_gettime)(clockid_t, struct timespec *);
static useconds_t sync_microseconds;
static time_t night_seconds;

__attribute__((constructor)) static void start(void) {
  real_fsync = dlsym(RTLD_NEXT, "fsync");
  real_fdatasync = dlsym(RTLD_NEXT, "fdatasync");
  real_clock_gettime = dlsym(RTLD_NEXT, "clock_gettime");
  sync_microseconds = atoi(getenv("SYNC_MICROSECONDS"));
  night_seconds = atoi(getenv("NIGHT_SECONDS"));
}

int fsync(int file) {
  usleep(sync_microseconds);
  return real_fsync(file);
}

int fdatasync(int file) {
  usleep(sync_microseconds);
  return real_fdatasync(file);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
  int result = real_clock_gettime(clock, time);
  if (clock == CLOCK_REALTIME) {
    time->tv_sec += night_seconds;
  }
  return result;
}
