/*
 * A thread that syncs one file on a timer, so that a busy event loop cannot delay durability.
 *
 * JavaScript stores the end that it wants synced in cells[WANTED]. After each sync the thread leaves a
 * receipt for that end in the file's first page, and after a failure it leaves the errno in cells[FAILURE].
 * Woken with cells[DEMANDED] set, it syncs without waiting for its timer.
 *
 * With nothing to sync it sets cells[ASLEEP], and JavaScript, which looks there after storing WANTED, wakes it. That
 * store and load have no full barrier between them, so the thread waits one more period, and looks again, before it
 * stops its timer.
 */
#include <stdlib.h>

#ifdef _WIN32
#include "windows/thread.h"
/* A view of the first page would keep the writer from cutting the file, so there is one only while it is in use. */
#define KEEPS_HEAD false
#else
#include "posix/thread.h"
#define KEEPS_HEAD true
#endif

enum { WANTED, FAILURE, ASLEEP, DEMANDED, CELL_COUNT };
#define IDLE_US ((int64_t)3600 * 1000000)
#define HEAD_BYTES 512
#define HUGE_PAGE_BYTES (2 << 20)

typedef struct {
  thread thread;
  bool running, stopping, hurried, msync_first;
  int fd;
  view head;
  size_t receipt_offset, period_us;
  int32_t salt, spare_end;
  int32_t *cells;
  napi_ref cells_ref;
} syncer;

/*
 * Raises the receipt to `end`, and gives in `found` the end that it had. Another handle may have synced further
 * meanwhile, so a receipt only ever rises. Returns 0 or an errno.
 */
static int raise_receipt(syncer *self, uint32_t end, int32_t *found) {
  int error = self->head.base == NULL ? open_view(&self->head, self->fd, HEAD_BYTES, WRITABLE) : 0;
  if (error != 0) return error;
  if (self->head.shown < self->receipt_offset + 8) return EIO;
  uint64_t *receipt = (uint64_t *)(self->head.base + self->receipt_offset);
  uint64_t next = end | (uint64_t)(end ^ (uint32_t)self->salt) << 32;
  uint64_t seen = __atomic_load_n(receipt, __ATOMIC_ACQUIRE);
  while ((uint32_t)seen < end &&
         !__atomic_compare_exchange_n(receipt, &seen, next, false, __ATOMIC_RELEASE, __ATOMIC_ACQUIRE)) {
  }
  if (!KEEPS_HEAD) close_view(&self->head);
  *found = (int32_t)seen;
  return 0;
}

/* Sleeps until a time of `now_us`, or until woken. Returns whether to go on. */
static bool rest(syncer *self, int64_t until_us) {
  lock_thread(&self->thread);
  if (!self->stopping && !self->hurried) sleep_until(&self->thread, until_us);
  self->hurried = false;
  bool go_on = !self->stopping;
  unlock_thread(&self->thread);
  return go_on;
}

/* Starts writing the pages that are complete, even if they are huge. Any error shows in the next sync. */
static bool start_write_back(syncer *self, int32_t end) {
#ifdef SYNC_FILE_RANGE_WRITE
  off_t complete = end & ~(HUGE_PAGE_BYTES - 1);
  return complete == 0 || sync_file_range(self->fd, 0, complete, SYNC_FILE_RANGE_WRITE) == 0;
#else
  (void)self, (void)end;
  return false;
#endif
}

/* Clearing a huge page takes as long as filling it with records, so it is done here rather than in the writer's fault. */
static void cache_spare_room(syncer *self, int32_t wanted) {
  int32_t end = __atomic_exchange_n(&self->spare_end, 0, __ATOMIC_ACQUIRE);
#if defined(MADV_HUGEPAGE) && defined(MADV_POPULATE_READ)
  int64_t start = ((int64_t)wanted | (HUGE_PAGE_BYTES - 1)) + 1;
  if (end <= start) return;
  size_t length = (size_t)(end - start);
  uint8_t *window = mmap(NULL, length, PROT_READ, MAP_SHARED, self->fd, (off_t)start);
  if (window == MAP_FAILED) return;
  /* If the file was cut meanwhile, this fails where a load would raise SIGBUS. */
  bool going = madvise(window, length, MADV_HUGEPAGE) == 0;
  /* A page at a time: each call holds the lock that the writer needs to map or unmap anything. */
  for (size_t at = 0; going && at < length; at += HUGE_PAGE_BYTES) {
    going = madvise(window + at, length - at < HUGE_PAGE_BYTES ? length - at : HUGE_PAGE_BYTES, MADV_POPULATE_READ) == 0;
    /* The writer may be waiting for one of V8's collector threads, from which this one took the core. */
    sched_yield();
  }
  munmap(window, length);
#else
  (void)end, (void)wanted;
#endif
}

static void run(void *data) {
  syncer *self = data;
  int error = 0;
  int32_t last_wanted = 0, durable = 0;
  int64_t due_us = now_us() + (int64_t)self->period_us;
  for (bool go_on = true, is_idle = false; go_on && error == 0;) {
    go_on = rest(self, is_idle ? now_us() + IDLE_US : due_us);
    int64_t woke_us = now_us();
    if (is_idle) due_us = woke_us + (int64_t)self->period_us;
    bool is_due = __atomic_exchange_n(&self->cells[DEMANDED], 0, __ATOMIC_ACQUIRE) || !go_on || woke_us >= due_us;
    if (is_due) due_us = woke_us + (int64_t)self->period_us;
    int32_t wanted = __atomic_load_n(&self->cells[WANTED], __ATOMIC_ACQUIRE);
    cache_spare_room(self, wanted);
    if (wanted > durable && (error = raise_receipt(self, 0, &durable)) != 0) break;
    bool is_synced = wanted <= durable;
    /* Only after a whole period without a write, so that a writer who syncs for itself does not wake it each time. */
    bool is_quiet = is_synced && is_due && wanted == last_wanted;
    is_idle = __atomic_exchange_n(&self->cells[ASLEEP], is_quiet, __ATOMIC_SEQ_CST) && is_quiet;
    if (is_due) last_wanted = wanted;
    if (is_synced || (!is_due && start_write_back(self, wanted))) continue;
    error = sync_range(self->fd, self->msync_first ? WITH_MAPPED_PAGES : DATA_ONLY, (uint32_t)durable, (size_t)wanted);
    if (error == 0) error = raise_receipt(self, (uint32_t)wanted, &durable);
  }
  __atomic_store_n(&self->cells[FAILURE], error, __ATOMIC_RELEASE);
}

static void signal_thread(syncer *self, bool *reason) {
  lock_thread(&self->thread);
  *reason = true;
  wake_thread(&self->thread);
  unlock_thread(&self->thread);
}

static void release(void *data) {
  syncer *self = data;
  if (self->running) {
    signal_thread(self, &self->stopping);
    join_thread(&self->thread);
  }
  close_view(&self->head);
  if (self->fd >= 0) close_file(self->fd);
  self->running = false;
  self->fd = -1;
}

static void stop(napi_env env, syncer *self) {
  release(self);
  if (self->cells_ref != NULL) napi_delete_reference(env, self->cells_ref);
  self->cells_ref = NULL;
}

static void finalize(napi_env env, void *data, void *hint) {
  (void)hint;
  syncer *self = data;
  stop(env, self);
  destroy_thread(&self->thread);
  free(self);
}

static const handle_kind SYNCER = {{0x726964646c656462, 3}, release, finalize};

/* Returns 0 or an errno. */
static int launch(syncer *self, int source) {
  file_facts file;
  int error = duplicate_file(source, &self->fd);
  if (error == 0) error = describe_in(self->fd, "", &file);
  if (error == 0 && file.size < self->receipt_offset + 8) error = EINVAL;
  if (error == 0 && KEEPS_HEAD) error = open_view(&self->head, self->fd, HEAD_BYTES, WRITABLE);
  if (error == 0) error = start_thread(&self->thread, run, self);
  self->running = error == 0;
  return error;
}

/* startSyncer(fd, cells, periodMicroseconds, receiptOffset, salt, msyncFirst?) */
static napi_value start_syncer(napi_env env, napi_callback_info info) {
  napi_value args[6], handle;
  size_t count = 6;
  bool msync_first = false;
  int32_t fd, salt;
  uint8_t *cells;
  size_t cell_bytes, period_us, receipt_offset;
  if (!get_args(env, info, 5, args) || !get_int(env, args[0], &fd) || !get_bytes(env, args[1], &cells, &cell_bytes) ||
      !get_size(env, args[2], &period_us) || !get_size(env, args[3], &receipt_offset) ||
      !get_int(env, args[4], &salt)) {
    return NULL;
  }
  napi_get_cb_info(env, info, &count, args, NULL, NULL);
  if (count > 5 && !get_flag(env, args[5], &msync_first)) return NULL;
  if (cell_bytes < CELL_COUNT * sizeof(int32_t) || (uintptr_t)cells % 4 != 0 || receipt_offset % 8 != 0 ||
      receipt_offset >= HEAD_BYTES) {
    return throw_range(env);
  }
  syncer *self = malloc(sizeof *self);
  if (self == NULL) return throw_errno(env, "malloc", ENOMEM);
  *self = (syncer){.fd = -1, .receipt_offset = receipt_offset, .period_us = period_us,
                   .salt = salt, .msync_first = msync_first, .cells = (int32_t *)cells};
  init_thread(&self->thread);

  int error = napi_create_reference(env, args[1], 1, &self->cells_ref) == napi_ok ? launch(self, fd) : ENOMEM;
  if (error != 0) throw_errno(env, "start the sync thread", error);
  else if (napi_create_object(env, &handle) == napi_ok && wrap_handle(env, handle, &SYNCER, self)) {
    return handle;
  }
  finalize(env, self, NULL);
  return NULL;
}

static syncer *get_syncer(napi_env env, napi_callback_info info) {
  napi_value handle;
  return get_args(env, info, 1, &handle) ? get_handle(env, handle, &SYNCER) : NULL;
}

/* hurrySyncer(handle, spareEnd?) */
static napi_value hurry_syncer(napi_env env, napi_callback_info info) {
  napi_value args[2];
  size_t count = 2;
  int32_t spare_end = 0;
  syncer *self = get_syncer(env, info);
  if (self == NULL || napi_get_cb_info(env, info, &count, args, NULL, NULL) != napi_ok) return NULL;
  if (count > 1 && !get_int(env, args[1], &spare_end)) return NULL;
  if (spare_end > 0) __atomic_store_n(&self->spare_end, spare_end, __ATOMIC_RELEASE);
  signal_thread(self, &self->hurried);
  return NULL;
}

/* The thread syncs what is still wanted before it ends. */
static napi_value stop_syncer(napi_env env, napi_callback_info info) {
  syncer *self = get_syncer(env, info);
  if (self != NULL) stop(env, self);
  return NULL;
}

/* syncError(errno): the error for what cells[FAILURE] holds. On Windows, Node has other numbers for them. */
static napi_value sync_error(napi_env env, napi_callback_info info) {
  napi_value arg;
  int32_t error;
  return get_args(env, info, 1, &arg) && get_int(env, arg, &error) ? make_errno(env, "fdatasync", error) : NULL;
}

void export_syncer(napi_env env, napi_value exports) {
  export_function(env, exports, "syncError", sync_error);
  export_function(env, exports, "startSyncer", start_syncer);
  export_function(env, exports, "hurrySyncer", hurry_syncer);
  export_function(env, exports, "stopSyncer", stop_syncer);
}
