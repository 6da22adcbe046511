/* Preloaded into a process, moves its wall clock by SKEW_SECONDS and leaves its other clocks alone. */
#define _GNU_SOURCE
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *now) {
    int result = syscall(SYS_clock_gettime, clock, now);
    if (result == 0 && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)) {
        const char *skew = getenv("SKEW_SECONDS");
        now->tv_sec += skew ? atol(skew) : 0;
    }
    return result;
}
