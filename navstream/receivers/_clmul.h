/* CRC-16/XMODEM by carry-less multiplication, 16 or 64 bytes a step, on the x86 processors that have it. */
#include <stdint.h>

#if defined(__x86_64__) && defined(__GNUC__)
#include <tmmintrin.h>
#include <wmmintrin.h>

static int has_clmul(void) { return __builtin_cpu_supports("pclmul") && __builtin_cpu_supports("ssse3"); }

#define CLMUL_CODE __attribute__((target("pclmul,ssse3")))
#define REVERSE _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)

CLMUL_CODE static inline __m128i load(const uint8_t *p) {
    return _mm_shuffle_epi8(_mm_loadu_si128((const __m128i *)p), REVERSE);
}

CLMUL_CODE static inline __m128i fold(__m128i sum, __m128i by, __m128i next) {
    return _mm_clmulepi64_si128(sum, by, 0x11) ^ (_mm_clmulepi64_si128(sum, by, 0x00) ^ next);
}

/* `length` is at least 16. Zeros in front change nothing, so the odd bytes go first. */
CLMUL_CODE static uint16_t clmul_crc(const uint8_t *p, int length) {
    /* x^576, x^512, x^192, x^128, x^80 and x^64 modulo the polynomial; then x^64 divided by it, and the polynomial. */
    const __m128i far = _mm_set_epi64x(0x8832, 0x13FC), near = _mm_set_epi64x(0x650B, 0xAEFC);
    const __m128i narrow = _mm_set_epi64x(0xEB23, 0xB861), barrett = _mm_set_epi64x(0x11021, 0x111303471A041);
    int at = (length - 1) % 16 + 1;
    __m128i sum = _mm_shuffle_epi8(_mm_loadu_si128((const __m128i *)p), _mm_sub_epi8(REVERSE, _mm_set1_epi8(16 - at)));
    if (length - at >= 112) { /* four sums, so that no multiplication waits for the one before */
        __m128i b = load(p + at), c = load(p + at + 16), d = load(p + at + 32);
        for (at += 48; length - at >= 64; at += 64) {
            sum = fold(sum, far, load(p + at)), b = fold(b, far, load(p + at + 16));
            c = fold(c, far, load(p + at + 32)), d = fold(d, far, load(p + at + 48));
        }
        sum = fold(fold(fold(sum, near, b), near, c), near, d);
    }
    for (; at < length; at += 16) sum = fold(sum, near, load(p + at));
    sum = _mm_clmulepi64_si128(sum, narrow, 0x11) ^ _mm_slli_si128(_mm_move_epi64(sum), 2);
    sum = _mm_move_epi64(_mm_clmulepi64_si128(sum, narrow, 0x01) ^ sum);
    __m128i quotient = _mm_srli_si128(_mm_clmulepi64_si128(_mm_srli_epi64(sum, 16), barrett, 0x00), 6);
    return (uint16_t)_mm_cvtsi128_si32(sum ^ _mm_clmulepi64_si128(quotient, barrett, 0x10));
}
#else
static int has_clmul(void) { return 0; }
static uint16_t clmul_crc(const uint8_t *p, int length) { return 0; }
#endif
