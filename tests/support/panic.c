/* Preloaded, it has one reading of the clock fail, on which Rust's standard library panics. That happens in a
 * thread once there is a file with its name in $PANIC_DIRECTORY. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    char name[16] = "", path[4096];
    int earlier = errno;
    prctl(PR_GET_NAME, name);
    snprintf(path, sizeof path, "%s/%s", getenv("PANIC_DIRECTORY"), name);
    if (unlink(path) == 0) {
        errno = EINVAL;
        return -1;
    }
    errno = earlier;
    return syscall(SYS_clock_gettime, clock, time);
}
