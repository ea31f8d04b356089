/* A background thread that sleeps until a time, or until it is woken. */
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <time.h>

#ifdef __linux__
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>
#endif

#include "posix.h"

typedef struct {
  pthread_t id;
  pthread_mutex_t mutex;
  pthread_cond_t wake;
  void (*run)(void *data);
  void *data;
} thread;

static inline int64_t now_us(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (int64_t)time.tv_sec * 1000000 + time.tv_nsec / 1000;
}

static inline void init_thread(thread *self) {
  pthread_condattr_t clock;
  pthread_condattr_init(&clock);
#ifndef __APPLE__
  pthread_condattr_setclock(&clock, CLOCK_MONOTONIC);
#endif
  pthread_cond_init(&self->wake, &clock);
  pthread_condattr_destroy(&clock);
  pthread_mutex_init(&self->mutex, NULL);
}

static inline void destroy_thread(thread *self) {
  pthread_cond_destroy(&self->wake);
  pthread_mutex_destroy(&self->mutex);
}

/*
 * The calling thread keeps its share of the processor, but waking it takes the core from no one. From Linux 6.12 on, its
 * longer slice also lets others take the core as they wake, as V8's collector threads do while the writer waits for them.
 */
static inline void work_in_background(void) {
#if defined(SCHED_BATCH) && defined(SYS_sched_setattr)
  struct {
    uint32_t size, policy;
    uint64_t flags;
    int32_t nice;
    uint32_t priority;
    uint64_t slice_ns, deadline_ns, period_ns;
  } wanted = {sizeof wanted, SCHED_BATCH, .nice = getpriority(PRIO_PROCESS, 0), .slice_ns = 4000000};
  syscall(SYS_sched_setattr, 0, &wanted, 0);
#endif
}

static inline void *enter_thread(void *data) {
  thread *self = data;
  work_in_background();
  self->run(self->data);
  return NULL;
}

static inline int start_thread(thread *self, void (*run)(void *data), void *data) {
  self->run = run;
  self->data = data;
  /* Signals belong to Node's threads. */
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  int error = pthread_create(&self->id, NULL, enter_thread, self);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  return error;
}

static inline void join_thread(thread *self) { pthread_join(self->id, NULL); }
static inline void lock_thread(thread *self) { pthread_mutex_lock(&self->mutex); }
static inline void unlock_thread(thread *self) { pthread_mutex_unlock(&self->mutex); }
static inline void wake_thread(thread *self) { pthread_cond_signal(&self->wake); }

/* The caller holds the lock, which is free meanwhile. The time is one of `now_us`. */
static inline void sleep_until(thread *self, int64_t until_us) {
  int64_t left_us = until_us - now_us();
  if (left_us <= 0) return;
#ifdef __APPLE__
  struct timespec left = {left_us / 1000000, left_us % 1000000 * 1000};
  pthread_cond_timedwait_relative_np(&self->wake, &self->mutex, &left);
#else
  struct timespec until = {until_us / 1000000, until_us % 1000000 * 1000};
  pthread_cond_timedwait(&self->wake, &self->mutex, &until);
#endif
}
