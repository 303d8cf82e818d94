/* Preloaded by fault_injection.py: makes the Nth write, sync or rename below a folder fail. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { FAIL_ONCE, STAY_FULL, KILL };

static char folder[4096];
static int mode;
static long target = -1, *calls;

/* `counter` lies in memory shared with the parent, which reads it even after a kill. */
void arm(const char *below, long nth, int how, long *counter) {
    snprintf(folder, sizeof folder, "%s", below);
    target = nth, mode = how, calls = counter;
}

static int strikes(const char *path) {
    if (target < 0 || strncmp(path, folder, strlen(folder))) return 0;
    /* A job goes on without these files, and writes them by the clock. */
    if (strstr(path, "ninja-status") || strstr(path, "ninja-owner")) return 0;
    long number = __sync_fetch_and_add(calls, 1);
    return number == target || (mode == STAY_FULL && number > target);
}

static int strikes_file(int descriptor) {
    char link[64], path[4096] = "";
    if (target < 0) return 0;
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    return readlink(link, path, sizeof path - 1) > 0 && strikes(path);
}

static int fail(void) {
    if (mode == KILL) raise(SIGKILL);
    errno = mode == STAY_FULL ? ENOSPC : EIO;
    return -1;
}

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

/* A write that is struck gets half way first. */
ssize_t write(int descriptor, const void *data, size_t size) {
    if (!strikes_file(descriptor)) return REAL(write)(descriptor, data, size);
    REAL(write)(descriptor, data, size / 2);
    return fail();
}

ssize_t pwrite64(int descriptor, const void *data, size_t size, off64_t offset) {
    if (!strikes_file(descriptor)) return REAL(pwrite64)(descriptor, data, size, offset);
    REAL(pwrite64)(descriptor, data, size / 2, offset);
    return fail();
}

/* The machine stays up, so a real sync would only make the test slow. */
int fsync(int descriptor) { return strikes_file(descriptor) ? fail() : 0; }

int ftruncate64(int descriptor, off64_t size) {
    return strikes_file(descriptor) ? fail() : REAL(ftruncate64)(descriptor, size);
}

int rename(const char *from, const char *to) { return strikes(to) ? fail() : REAL(rename)(from, to); }
