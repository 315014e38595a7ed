// Preloaded into a node, so that its disk can hang or fail beneath Node and LMDB alike.
// FAULT_DATA names the data directory. The faults last while a file of their name is in FAULT_SWITCHES.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statfs.h>
#include <sys/uio.h>
#include <unistd.h>

#define REAL(name) ((typeof(&name))dlsym(RTLD_NEXT, #name))

static const char *switch_path(const char *name, char *path) {
  snprintf(path, 4096, "%s/%s", getenv("FAULT_SWITCHES"), name);
  return path;
}

static void wait_for_disk(const char *path) {
  char buffer[4096];
  if (!strstr(path, getenv("FAULT_DATA"))) return;
  while (access(switch_path("hang", buffer), F_OK) == 0) usleep(20000);
}

static const char *path_of(int fd, char *path) {
  char link[64];
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  ssize_t length = readlink(link, path, 4095);
  path[length < 0 ? 0 : length] = 0;
  return path;
}

static void wait_for_file(int fd) {
  char path[4096];
  wait_for_disk(path_of(fd, path));
}

// Strikes once. LMDB writes less than a page only to commit.
static int fails_meta_page(int fd, size_t count) {
  char path[4096];
  if (count >= 4096 || !strstr(path_of(fd, path), "rows.mdb")) return 0;
  if (unlink(switch_path("meta-page", path)) != 0) return 0;
  errno = EIO;
  return 1;
}

ssize_t pwrite(int fd, const void *bytes, size_t count, off_t at) {
  wait_for_file(fd);
  return fails_meta_page(fd, count) ? -1 : REAL(pwrite)(fd, bytes, count, at);
}

ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t at) { return pwrite(fd, bytes, count, at); }

ssize_t pread64(int fd, void *bytes, size_t count, off64_t at) {
  wait_for_file(fd);
  return REAL(pread64)(fd, bytes, count, at);
}

ssize_t writev(int fd, const struct iovec *parts, int count) {
  wait_for_file(fd);
  return REAL(writev)(fd, parts, count);
}

int fsync(int fd) {
  wait_for_file(fd);
  return REAL(fsync)(fd);
}

int fdatasync(int fd) {
  wait_for_file(fd);
  return REAL(fdatasync)(fd);
}

int statfs64(const char *path, struct statfs64 *result) {
  wait_for_disk(path);
  char buffer[4096];
  int status = REAL(statfs64)(path, result);
  // As virtiofs does, it names a size for transfers that is not the unit of its counts.
  if (access(switch_path("large-transfers", buffer), F_OK) == 0) result->f_bsize *= 256;
  return status;
}
