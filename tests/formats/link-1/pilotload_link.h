/* pilotload_link.h: the firmware's end of pilotload's serial link, version 1. MIT licence.
 *
 * C99 or C++. No allocation, no I/O, and no dependency beyond <stdint.h> and <stddef.h>.
 *
 * Give every received byte to pl_receive(). When it returns 1, read the message with pl_estimate() and its kin.
 * To send, fill a buffer of PL_MAX_FRAME bytes with pl_marker() or pl_recalibrate(), and write it out. Send the
 * same bytes again until a PL_ACK names their sequence number; a repeat is obeyed only once.
 *
 * Show no level once PL_STALE_MS pass without an estimate.
 */
#ifndef PILOTLOAD_LINK_H
#define PILOTLOAD_LINK_H

#include <stddef.h>
#include <stdint.h>

#define PL_VERSION 1
#define PL_MAX_PAYLOAD 48
#define PL_MAX_FRAME (PL_MAX_PAYLOAD + 9)
#define PL_STALE_MS 1500
#define PL_NO_LEVEL 0xFF
#define PL_NO_INDEX 0xFFFF

enum { PL_ESTIMATE = 0x01, PL_HEARTBEAT = 0x02, PL_ALERT = 0x03, PL_ACK = 0x04, PL_MARKER = 0x10, PL_RECALIBRATE = 0x11 };
enum { PL_CALIBRATING, PL_OK, PL_BAD_SIGNAL, PL_NO_SIGNAL };
enum { PL_CLEAR, PL_OVERLOAD, PL_UNDERLOAD };
enum { PL_NOT_ASKED_TO_RECORD, PL_RECORDING, PL_RECORDING_FAILS };

/* Start it zeroed. */
typedef struct {
    uint8_t bytes[PL_MAX_FRAME - 2];
    uint8_t filled;
    uint8_t type, length; /* Of the message that pl_receive() last announced, until its next call. */
    uint16_t sequence;
    uint32_t damaged; /* Frames thrown away so far. */
} pl_receiver;

typedef struct {
    uint32_t t_ms;
    uint8_t state, level, classes, alert;
    uint16_t index;          /* 0 to 10,000, or PL_NO_INDEX. */
    uint32_t bad_electrodes; /* Bit n is the model's electrode n. */
    uint8_t calibration_percent;
} pl_estimate_t;

/* CRC-16/CCITT-FALSE. */
static inline uint16_t pl_crc(const uint8_t *bytes, size_t count) {
    uint16_t crc = 0xFFFF;
    while (count--) {
        crc ^= (uint16_t)((uint16_t)*bytes++ << 8);
        for (int bit = 0; bit < 8; bit++) crc = (uint16_t)(crc & 0x8000u ? (crc << 1) ^ 0x1021 : crc << 1);
    }
    return crc;
}

static inline uint16_t pl_u16(const uint8_t *at) { return (uint16_t)(at[0] | (uint16_t)at[1] << 8); }
static inline uint32_t pl_u32(const uint8_t *at) { return pl_u16(at) | (uint32_t)pl_u16(at + 2) << 16; }

/* Returns 1 when `byte` completes an intact message. */
static inline int pl_receive(pl_receiver *r, uint8_t byte) {
    size_t count = r->filled, at = 0;
    const uint8_t *body = r->bytes + 1;
    r->type = 0;
    if (byte) {
        if (count < sizeof r->bytes) r->bytes[count] = byte;
        if (count <= sizeof r->bytes) r->filled++;
        return 0;
    }
    r->filled = 0;
    if (!count) return 0;
    while (at < count && count <= sizeof r->bytes) { /* Undo COBS: each code byte stands for a zero. */
        uint8_t code = r->bytes[at];
        r->bytes[at] = 0;
        at += code;
    }
    if (at != count || count < 7 || body[0] != PL_VERSION || pl_crc(body, count - 3) != pl_u16(body + count - 3)) {
        r->damaged++;
        return 0;
    }
    r->type = body[1];
    r->sequence = pl_u16(body + 2);
    r->length = (uint8_t)(count - 7);
    return 1;
}

/* Each of these returns 1 if the message is of its kind. A later pilotload may append fields. */
static inline int pl_estimate(const pl_receiver *r, pl_estimate_t *out) {
    const uint8_t *p = r->bytes + 5;
    if (r->type != PL_ESTIMATE || r->length < 15) return 0;
    out->t_ms = pl_u32(p);
    out->state = p[4];
    out->level = p[5];
    out->classes = p[6];
    out->alert = p[7];
    out->index = pl_u16(p + 8);
    out->bad_electrodes = pl_u32(p + 10);
    out->calibration_percent = p[14];
    return 1;
}

static inline int pl_timed_code(const pl_receiver *r, uint8_t type, uint32_t *t_ms, uint8_t *code) {
    if (r->type != type || r->length < 5) return 0;
    *t_ms = pl_u32(r->bytes + 5);
    *code = r->bytes[9];
    return 1;
}

static inline int pl_heartbeat(const pl_receiver *r, uint32_t *t_ms, uint8_t *recording) {
    return pl_timed_code(r, PL_HEARTBEAT, t_ms, recording);
}

static inline int pl_alert(const pl_receiver *r, uint32_t *t_ms, uint8_t *alert) {
    return pl_timed_code(r, PL_ALERT, t_ms, alert);
}

static inline int pl_ack(const pl_receiver *r, uint16_t *sequence) {
    if (r->type != PL_ACK || r->length < 2) return 0;
    *sequence = pl_u16(r->bytes + 5);
    return 1;
}

/* Finishes a frame whose `length` bytes of payload already stand at frame + 6. Returns the frame's size. */
static inline size_t pl_seal(uint8_t *frame, uint8_t type, uint16_t sequence, size_t length) {
    size_t end = length + 8, next = end;
    uint16_t crc;
    frame[0] = frame[1] = frame[end] = 0;
    frame[2] = PL_VERSION;
    frame[3] = type;
    frame[4] = (uint8_t)sequence;
    frame[5] = (uint8_t)(sequence >> 8);
    crc = pl_crc(frame + 2, length + 4);
    frame[end - 2] = (uint8_t)crc;
    frame[end - 1] = (uint8_t)(crc >> 8);
    for (size_t at = end - 1; at > 0; at--) { /* COBS: each zero becomes the distance to the next. */
        if (!frame[at]) {
            frame[at] = (uint8_t)(next - at);
            next = at;
        }
    }
    return end + 1;
}

/* `label` is UTF-8 and is cut to fit. If it is NULL, the recording says "button N". */
static inline size_t pl_marker(uint8_t *frame, uint16_t sequence, uint8_t button, const char *label) {
    size_t length = 1;
    frame[6] = button;
    while (label && *label && length < PL_MAX_PAYLOAD) frame[6 + length++] = (uint8_t)*label++;
    return pl_seal(frame, PL_MARKER, sequence, length);
}

static inline size_t pl_recalibrate(uint8_t *frame, uint16_t sequence) {
    return pl_seal(frame, PL_RECALIBRATE, sequence, 0);
}

#endif
