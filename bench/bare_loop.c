/* SBF framing and CRC and nothing else, eight bytes a step: the floor under any reader. Prints the good blocks. */
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static uint16_t table[8][256];
static uint8_t buffer[(256 + 64) << 10];

static uint16_t crc_of(const uint8_t *p, size_t size) {
    uint16_t crc = 0;
    for (; size >= 8; p += 8, size -= 8)
        crc = table[7][p[0] ^ crc >> 8] ^ table[6][p[1] ^ (crc & 255)] ^ (table[5][p[2]] ^ table[4][p[3]] ^
              table[3][p[4]] ^ table[2][p[5]] ^ table[1][p[6]] ^ table[0][p[7]]);
    return size ? table[3][p[0] ^ crc >> 8] ^ table[2][p[1] ^ (crc & 255)] ^ table[1][p[2]] ^ table[0][p[3]] : crc;
}

int main(int count, char **paths) {
    for (int value = 0; value < 256; value++) {
        uint16_t crc = value << 8;
        for (int bit = 1; bit <= 64; bit++) {
            crc = crc << 1 ^ (crc >> 15) * 0x1021;
            if (bit % 8 == 0) table[bit / 8 - 1][value] = crc;
        }
    }
    long blocks = 0;
    for (int n = 1; n < count; n++) {
        FILE *file = fopen(paths[n], "rb");
        if (!file) return 1;
        for (size_t held = 0, got; (got = fread(buffer + held, 1, 256 << 10, file));) {
            size_t at = 0, size = held + got;
            while (at + 8 <= size) {
                const uint8_t *p = buffer + at;
                size_t length = p[6] | p[7] << 8;
                int claim = p[0] == '$' && p[1] == '@' && length >= 16 && length % 4 == 0;
                if (claim && at + length > size) break;
                if (claim && crc_of(p + 4, length - 4) == (p[2] | p[3] << 8)) at += length, blocks++;
                else at++;
            }
            memmove(buffer, buffer + at, held = size - at);
        }
        fclose(file);
    }
    printf("%ld\n", blocks);
}
