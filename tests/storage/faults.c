/* Preloaded into a process, this makes a chosen call that changes a file fail, or kills there. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <unistd.h>

static int countdown, error_number, is_lasting;
int has_struck;

/* Strike at the given call from now: kill if `error` is 0, or else fail once or from then on. */
void arm(int call, int error, int lasting) {
    countdown = call, error_number = error, is_lasting = lasting;
}

static int fails(void) {
    if (countdown == 0 || --countdown > 0) return 0;
    if (error_number == 0) raise(SIGKILL);
    has_struck = 1, countdown = is_lasting, errno = error_number;
    return 1;
}

#define WRAP(type, name, parameters, arguments)                                  \
    type name parameters {                                                       \
        if (fails()) return -1;                                                  \
        return ((type(*) parameters)dlsym(RTLD_NEXT, #name))arguments;           \
    }

WRAP(ssize_t, pwrite, (int f, const void *b, size_t n, off_t at), (f, b, n, at))
WRAP(ssize_t, pwrite64, (int f, const void *b, size_t n, off64_t at), (f, b, n, at))
WRAP(int, ftruncate, (int f, off_t size), (f, size))
WRAP(int, ftruncate64, (int f, off64_t size), (f, size))
WRAP(int, fsync, (int f), (f))
WRAP(int, fdatasync, (int f), (f))
WRAP(int, unlink, (const char *path), (path))
WRAP(int, rename, (const char *from, const char *to), (from, to))
