/* Mapped files as ArrayBuffers. Unmapping detaches the buffer first, so JavaScript cannot reach the hole. */
#include <stdlib.h>

#ifdef __linux__
#include <sys/mman.h>
#include <unistd.h>
#endif

#include "../memory.h"
#include "system.h"

typedef struct {
  view view;
  bool is_numbered;
  napi_ref held; /* the buffer lives until it is unmapped */
  registry *owner;
  int32_t number;
} mapping;

/*
 * V8 counts every ArrayBuffer as memory that a full garbage collection might free, and starts one for each 64 MiB.
 * No collection frees a mapping, so it is taken out of that count for as long as it exists. Not after
 * Node 22: there the count must never dip below zero, as it does when a thread ends with a store open.
 */
static void count_as_garbage(napi_env env, int64_t bytes) {
  const napi_node_version *node;
  int64_t total;
  if (napi_get_node_version(env, &node) == napi_ok && node->major <= 22) napi_adjust_external_memory(env, bytes, &total);
}

static void let_go(napi_env env, mapping *self) {
  if (self->held == NULL) return;
  count_as_garbage(env, (int64_t)self->view.span);
  napi_delete_reference(env, self->held);
  self->held = NULL;
}

static void release(void *data) {
  mapping *self = data;
  close_view(&self->view);
  if (self->is_numbered) forget_memory(self->owner, self->number);
  self->is_numbered = false;
}

static void finalize(napi_env env, void *data, void *hint) {
  mapping *self = data;
  let_go(env, self);
  release(self);
  leave_registry(env, self->owner, hint);
  free(self);
}

static const handle_kind MAPPING = {{0x726964646c656462, 1}, release, finalize};

/* hasAddressSpace(bytes) */
static napi_value has_address_space(napi_env env, napi_callback_info info) {
  napi_value arg;
  size_t bytes;
  return get_args(env, info, 1, &arg) && get_size(env, arg, &bytes) ? make_flag(env, has_room(bytes)) : NULL;
}

/* V8 aborts when its heap cannot grow, so a large mapping must not take the last of the address space. */
#define LARGE_BYTES ((size_t)1 << 20)
#define SPARE_BYTES ((size_t)128 << 20)

static napi_value map_with(napi_env env, napi_callback_info info, bool is_private) {
  napi_value args[4], buffer;
  int32_t fd;
  size_t span;
  bool writable, dax;
  registry *all = registry_of(env, info);
  if (!get_args(env, info, 4, args) || !get_int(env, args[0], &fd) || !get_size(env, args[1], &span) ||
      !get_flag(env, args[2], &writable) || !get_flag(env, args[3], &dax)) {
    return NULL;
  }
  if (span >= LARGE_BYTES && !has_room(span + SPARE_BYTES)) return throw_errno(env, "mmap", ENOMEM);
  view opened;
  int error = open_view(&opened, fd, span, is_private ? PRIVATE_COPY : !writable ? READ_ONLY : dax ? WRITABLE_DAX : WRITABLE);
  if (error != 0) return throw_errno(env, "mmap", error);

  mapping *self = malloc(sizeof *self);
  int32_t number = self == NULL ? -1 : number_memory(all, opened.base, span);
  if (number < 0) {
    free(self);
    close_view(&opened);
    return throw_errno(env, "malloc", ENOMEM);
  }
  all->holders++;
  *self = (mapping){.view = opened, .is_numbered = true, .owner = all, .number = number};
  if (napi_create_external_arraybuffer(env, opened.base, span, NULL, NULL, &buffer) != napi_ok ||
      !wrap_handle(env, buffer, &MAPPING, self)) {
    finalize(env, self, NULL);
    napi_throw_error(env, NULL, "this runtime does not allow a mapped ArrayBuffer of that size");
    return NULL;
  }
  if (napi_create_reference(env, buffer, 1, &self->held) != napi_ok) return NULL;
  count_as_garbage(env, -(int64_t)span);
  napi_set_named_property(env, buffer, "number", make_int(env, self->number));
  napi_set_named_property(env, buffer, "dax", make_flag(env, opened.access == WRITABLE_DAX));
  return buffer;
}

/* map(fd, spanBytes, writable, tryDax) */
static napi_value map(napi_env env, napi_callback_info info) { return map_with(env, info, false); }

/* mapPrivate(fd, spanBytes, writable, false): a store changes a copy of its page, and never the file. */
static napi_value map_private(napi_env env, napi_callback_info info) { return map_with(env, info, true); }

static void detach(napi_env env, napi_value buffer, mapping *self) {
  let_go(env, self);
  if (self->is_numbered && napi_detach_arraybuffer(env, buffer) == napi_ok) release(self);
}

/* unmap(buffer) */
static napi_value unmap(napi_env env, napi_callback_info info) {
  napi_value buffer;
  mapping *self;
  if (get_args(env, info, 1, &buffer) && (self = get_handle(env, buffer, &MAPPING))) detach(env, buffer, self);
  return NULL;
}

static mapping *get_open_mapping(napi_env env, napi_value buffer) {
  mapping *self = get_handle(env, buffer, &MAPPING);
  if (self == NULL || self->view.base != NULL) return self;
  throw_range(env);
  return NULL;
}

/* For a failure that may have closed the view. */
static napi_value fail_to_change(napi_env env, napi_value buffer, mapping *self, const char *call, int error) {
  if (self->view.base == NULL) detach(env, buffer, self);
  return throw_errno(env, call, error);
}

/* follow(buffer): makes it show all that its file has grown by, and returns how much it shows. */
static napi_value follow(napi_env env, napi_callback_info info) {
  napi_value buffer, shown = NULL;
  mapping *self;
  if (!get_args(env, info, 1, &buffer) || !(self = get_open_mapping(env, buffer))) return NULL;
  int error = follow_file(&self->view);
  if (error != 0) return fail_to_change(env, buffer, self, "mmap", error);
  napi_create_double(env, (double)self->view.shown, &shown);
  return shown;
}

/* cutMapped(buffer, fd, length): cuts the buffer's file. False if the system refuses because of another mapping. */
static napi_value cut_mapped(napi_env env, napi_callback_info info) {
  napi_value args[3];
  mapping *self;
  int32_t fd;
  size_t length;
  if (!get_args(env, info, 3, args) || !(self = get_open_mapping(env, args[0])) || !get_int(env, args[1], &fd) ||
      !get_size(env, args[2], &length)) {
    return NULL;
  }
  int error = cut_under_view(&self->view, fd, length);
  if (error == 0 || (error == EBUSY && self->view.base != NULL)) return make_flag(env, error == 0);
  return fail_to_change(env, args[0], self, "ftruncate", error);
}

/* protect(buffer): from now on a store to it is a fault, and not damage to the file. */
static napi_value protect(napi_env env, napi_callback_info info) {
  napi_value buffer;
  mapping *self;
  if (!get_args(env, info, 1, &buffer) || !(self = get_handle(env, buffer, &MAPPING))) return NULL;
  if (self->view.base != NULL) protect_view(&self->view);
  return NULL;
}

/* Three arguments: a mapping, and an offset and a length that must lie inside it. */
static const view *get_part(napi_env env, const napi_value *args, size_t *offset, size_t *length) {
  mapping *self = get_open_mapping(env, args[0]);
  if (!self || !get_size(env, args[1], offset) || !get_size(env, args[2], length)) return NULL;
  if (*offset <= self->view.span && *length <= self->view.span - *offset) return &self->view;
  throw_range(env);
  return NULL;
}

/* msync(buffer, offset, length) */
static napi_value sync_pages(napi_env env, napi_callback_info info) {
  napi_value args[3];
  const view *part;
  size_t offset, length;
  if (!get_args(env, info, 3, args) || !(part = get_part(env, args, &offset, &length))) return NULL;
  return throw_unless_0(env, "msync", flush_view(part, offset, length));
}

/* madvise(buffer, offset, length, advice). Advice is a hint, so a refusal is no error. */
static napi_value advise(napi_env env, napi_callback_info info) {
  napi_value args[4];
  const view *part;
  size_t offset, length;
  int32_t advice;
  if (get_args(env, info, 4, args) && (part = get_part(env, args, &offset, &length)) && get_int(env, args[3], &advice)) {
    advise_view(part, offset, length, (view_advice)advice);
  }
  return NULL;
}

/* adviseHuge(bytes) */
static napi_value advise_huge(napi_env env, napi_callback_info info) {
  napi_value arg;
  uint8_t *data;
  size_t length;
  if (get_args(env, info, 1, &arg) && get_bytes(env, arg, &data, &length)) advise_huge_pages(data, length);
  return NULL;
}

#ifdef __linux__
/* discardPages(bytes): gives the whole pages among them back to the system. Those of ordinary memory then read as zeros. */
static napi_value discard_pages(napi_env env, napi_callback_info info) {
  napi_value arg;
  uint8_t *data;
  size_t length;
  if (!get_args(env, info, 1, &arg) || !get_bytes(env, arg, &data, &length)) return NULL;
  const uintptr_t mask = (uintptr_t)sysconf(_SC_PAGESIZE) - 1;
  uintptr_t first = ((uintptr_t)data + mask) & ~mask, end = ((uintptr_t)data + length) & ~mask;
  if (first < end) madvise((void *)first, end - first, MADV_DONTNEED);
  return NULL;
}
#endif

/* A V8 with its sandbox on, as in Electron, has no ArrayBuffer outside its own memory. Node-API then refuses. */
static bool allows_external_buffers(napi_env env) {
  static uint8_t trial[8];
  napi_value buffer;
  return napi_create_external_arraybuffer(env, trial, sizeof trial, NULL, NULL, &buffer) == napi_ok;
}

void export_mapping(const registry_exports *to) {
  napi_set_named_property(to->env, to->exports, "canMap", make_flag(to->env, allows_external_buffers(to->env)));
  export_with_registry(to, "map", map);
  export_with_registry(to, "mapPrivate", map_private);
  export_function(to->env, to->exports, "adviseHuge", advise_huge);
#ifdef __linux__
  export_function(to->env, to->exports, "discardPages", discard_pages);
#endif
  export_function(to->env, to->exports, "hasAddressSpace", has_address_space);
  export_function(to->env, to->exports, "unmap", unmap);
  export_function(to->env, to->exports, "follow", follow);
  export_function(to->env, to->exports, "cutMapped", cut_mapped);
  export_function(to->env, to->exports, "protect", protect);
  export_function(to->env, to->exports, "msync", sync_pages);
  export_function(to->env, to->exports, "madvise", advise);
}
