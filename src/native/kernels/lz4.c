/* The LZ4 block format. `lz4-reference.ts` has the layout, and the same two algorithms in their plain form. */
#include "../memory.h"

enum { MIN_MATCH = 4, LAST_LITERALS = 5, LAST_MATCH_BEFORE = 12, MAX_DISTANCE = 65535, WIDE = 16 };
enum { MOST_BITS = 13, DICTIONARY_BITS = 11 };

INLINE uint64_t load64(const uint8_t *at) {
  uint64_t word;
  memcpy(&word, at, sizeof word);
  return word;
}

INLINE uint8_t *put_rest(uint8_t *out, size_t count) {
  if (count < 15) return out;
  for (count -= 15; count >= 255; count -= 255) *out++ = 255;
  *out++ = (uint8_t)count;
  return out;
}

/* Writes a token and its literals. Returns NULL unless those and the match that follows fit before `end`. */
INLINE uint8_t *put_literals(uint8_t *out, uint8_t *end, const uint8_t *literals, size_t count, size_t more) {
  if ((size_t)(end - out) < count + count / 255 + more / 255 + 5) return NULL;
  *out++ = (uint8_t)((count < 15 ? count : 15) << 4 | (more < 15 ? more : 15));
  out = put_rest(out, count);
  memcpy(out, literals, count);
  return out + count;
}

INLINE size_t match_end(const uint8_t *in, size_t at, size_t distance, size_t limit) {
  for (; at + 8 <= limit; at += 8) {
    uint64_t difference = load64(in + at) ^ load64(in + at - distance);
    if (difference != 0) return at + (size_t)__builtin_ctzll(difference) / 8;
  }
  while (at < limit && in[at] == in[at - distance]) at++;
  return at;
}

/*
 * Compresses `in` from `anchor` to `length`, with matches that may lie before `anchor`. `places` has 2^bits entries.
 * Returns the length of the block, or 0 if it does not fit.
 */
INLINE size_t compress_from(const uint8_t *in, size_t anchor, size_t length, uint32_t *places, int bits, uint8_t *start,
                            size_t room) {
  uint8_t *out = start, *end = start + room;
  for (size_t at = anchor > 0 ? anchor : 1, misses = 0; at + LAST_MATCH_BEFORE <= length;) {
    uint32_t word = load32(in + at), *place = &places[word * 0x9e3779b1u >> (32 - bits)];
    size_t distance = at - *place;
    *place = (uint32_t)at;
    /* The first places may be the caller's, and so anything. */
    if (distance - 1 >= MAX_DISTANCE || distance > at || load32(in + at - distance) != word) {
      at += 1 + (misses++ >> 6);
      continue;
    }
    size_t after = match_end(in, at + MIN_MATCH, distance, length - LAST_LITERALS);
    while (at > anchor && at > distance && in[at - 1] == in[at - 1 - distance]) at--;
    size_t more = after - at - MIN_MATCH;
    if (!(out = put_literals(out, end, in + anchor, at - anchor, more))) return 0;
    *out++ = (uint8_t)distance;
    *out++ = (uint8_t)(distance >> 8);
    out = put_rest(out, more);
    anchor = at = after;
    misses = 0;
  }
  out = put_literals(out, end, in + anchor, length - anchor, 0);
  return out ? (size_t)(out - start) : 0;
}

static size_t compress_block(const uint8_t *in, size_t length, uint8_t *start, size_t room) {
  uint32_t places[1 << MOST_BITS];
  int bits = 8;
  while (bits < MOST_BITS && (size_t)1 << bits < length) bits++;
  memset(places, 0, sizeof *places << bits);
  return compress_from(in, 0, length, places, bits, start, room);
}

/* Adds the bytes that go on from a count of 15. */
INLINE bool take_rest(const uint8_t **in, const uint8_t *end, size_t *count) {
  for (uint8_t next = *count == 15 ? 255 : 0; next == 255; *count += next) {
    if (*in == end) return false;
    next = *(*in)++;
  }
  return true;
}

/*
 * Whether the block is sound and fills exactly `length` bytes at `out`. Its matches may reach back to `start`. It
 * touches nothing else.
 */
static bool decompress_block(const uint8_t *in, size_t in_length, const uint8_t *start, uint8_t *out, size_t length) {
  const uint8_t *in_end = in + in_length;
  uint8_t *end = out + length;
  while (in < in_end) {
    size_t count = *in >> 4, more = *in & 15;
    in++;
    if (!take_rest(&in, in_end, &count) || count > (size_t)(in_end - in) || count > (size_t)(end - out)) return false;
    if (count <= WIDE && in_end - in >= WIDE && end - out >= WIDE) memcpy(out, in, WIDE);
    else memcpy(out, in, count);
    in += count;
    out += count;
    if (in == in_end) return out == end;
    if (in_end - in < 2) return false;
    size_t distance = in[0] | (size_t)in[1] << 8;
    in += 2;
    if (!take_rest(&in, in_end, &more)) return false;
    more += MIN_MATCH;
    if (distance == 0 || distance > (size_t)(out - start) || more > (size_t)(end - out)) return false;
    if (distance >= WIDE && more + WIDE <= (size_t)(end - out)) {
      for (size_t i = 0; i < more; i += WIDE) memcpy(out + i, out + i - distance, WIDE);
    } else {
      for (size_t i = 0; i < more; i++) out[i] = (out - distance)[i];
    }
    out += more;
  }
  return false;
}

typedef struct {
  uint8_t *in, *out;
  size_t in_length, out_length;
} ranges;

/* The first six arguments: the bytes, offset and length of the input, and then of the output, which must lie elsewhere. */
static bool get_ranges(napi_env env, napi_callback_info info, size_t count, napi_value *args, ranges *to) {
  if (!get_args(env, info, count, args) || !get_range(env, args, &to->in, &to->in_length) ||
      !get_range(env, args + 3, &to->out, &to->out_length)) {
    return false;
  }
  bool fits = to->in_length > 0 && to->out_length > 0 && to->in_length <= INT32_MAX && to->out_length <= INT32_MAX;
  return fits || throw_range(env) != NULL;
}

static napi_value compress(napi_env env, napi_callback_info info) {
  napi_value args[6];
  ranges all;
  if (!get_ranges(env, info, 6, args, &all)) return NULL;
  return make_int(env, (int32_t)compress_block(all.in, all.in_length, all.out, all.out_length));
}

/* All that comes before the input is its dictionary. The seventh argument has the places of that, and stays as it is. */
static napi_value compress_after(napi_env env, napi_callback_info info) {
  napi_value args[7];
  ranges all;
  uint8_t *known;
  size_t before, known_bytes;
  uint32_t places[1 << DICTIONARY_BITS];
  if (!get_ranges(env, info, 7, args, &all) || !get_size(env, args[1], &before) ||
      !get_bytes(env, args[6], &known, &known_bytes)) {
    return NULL;
  }
  if (known_bytes != sizeof places || before > MAX_DISTANCE) return throw_range(env);
  memcpy(places, known, sizeof places);
  return make_int(env, (int32_t)compress_from(all.in - before, before, before + all.in_length, places, DICTIONARY_BITS,
                                              all.out, all.out_length));
}

static napi_value decompress(napi_env env, napi_callback_info info) {
  napi_value args[6];
  ranges all;
  if (!get_ranges(env, info, 6, args, &all)) return NULL;
  return make_flag(env, decompress_block(all.in, all.in_length, all.out, all.out, all.out_length));
}

/* All that comes before the output is its dictionary. */
static napi_value decompress_after(napi_env env, napi_callback_info info) {
  napi_value args[6];
  ranges all;
  size_t before;
  if (!get_ranges(env, info, 6, args, &all) || !get_size(env, args[4], &before)) return NULL;
  return make_flag(env, decompress_block(all.in, all.in_length, all.out - before, all.out, all.out_length));
}

void export_lz4(napi_env env, napi_value exports) {
  export_function(env, exports, "compressLz4", compress);
  export_function(env, exports, "compressLz4After", compress_after);
  export_function(env, exports, "decompressLz4", decompress);
  export_function(env, exports, "decompressLz4After", decompress_after);
}
