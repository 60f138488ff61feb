#include "ge_bridge.h"

#include <string.h>

enum { VERSION = 1, HEADER_BYTES = 13, EVENT_BODY_BYTES = 22, CRC_BYTES = 4 };
enum { TYPE_HELLO = 0x01, TYPE_EVENT = 0x02, TYPE_REPLY = 0x80 };
enum { STATUS_STORED, STATUS_NOT_STORED, STATUS_REFUSED, STATUS_WELCOME };
enum { FLAG_MORE = 1, FLAG_DELETE = 4 };

static uint32_t crc32(const uint8_t *bytes, size_t count) {
    uint32_t crc = UINT32_C(0xFFFFFFFF);
    for (size_t i = 0; i < count; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ ((crc & 1) ? UINT32_C(0xEDB88320) : 0);
        }
    }
    return ~crc;
}

static void put_u32(uint8_t *bytes, uint32_t value) {
    for (int i = 0; i < 4; i++) {
        bytes[i] = (uint8_t)(value >> (8 * i));
    }
}

static uint32_t get_u32(const uint8_t *bytes) {
    return (uint32_t)bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

/* Fills in the header and CRC around the body that `frame` already holds, and sends it. */
static void send_frame(ge_bridge *bridge, uint8_t *frame, uint8_t length, uint8_t type, uint32_t sequence) {
    size_t crc_at = (size_t)length - CRC_BYTES;
    frame[0] = 'G';
    frame[1] = 'E';
    frame[2] = VERSION;
    frame[3] = type;
    frame[4] = length;
    put_u32(frame + 5, bridge->session);
    put_u32(frame + 9, sequence);
    put_u32(frame + crc_at, crc32(frame, crc_at));
    bridge->write(bridge->context, frame, length);
}

static void send_event(ge_bridge *bridge, const ge_slot *slot, bool more, uint32_t now_ms) {
    uint8_t frame[HEADER_BYTES + EVENT_BODY_BYTES + CRC_BYTES];
    uint8_t *body = frame + HEADER_BYTES;
    uint32_t age_ms = slot->event.age_ms + (now_ms - slot->queued_ms);
    body[0] = (uint8_t)slot->event.kind;
    body[1] = (uint8_t)((more ? FLAG_MORE : 0) | (slot->event.deleted ? FLAG_DELETE : 0));
    put_u32(body + 2, slot->event.record_id);
    put_u32(body + 6, age_ms);
    put_u32(body + 10, age_ms < slot->event.age_ms); /* the carry: an old event must never wrap round to fresh */
    put_u32(body + 14, slot->event.scaled_value);
    put_u32(body + 18, slot->event.duration_ms);
    send_frame(bridge, frame, sizeof frame, TYPE_EVENT, slot->sequence);
}

static void remove_slot(ge_bridge *bridge, size_t index) {
    bridge->pending--;
    memmove(&bridge->queue[index], &bridge->queue[index + 1], (bridge->pending - index) * sizeof(ge_slot));
}

void ge_bridge_init(ge_bridge *bridge, ge_write_fn write, void *context) {
    memset(bridge, 0, sizeof *bridge);
    bridge->write = write;
    bridge->context = context;
}

bool ge_bridge_queue(ge_bridge *bridge, const ge_event *event, uint32_t now_ms) {
    /* An earlier version of the record, sent again later, would undo this one. */
    for (size_t i = 0; event->record_id != 0 && i < bridge->pending; i++) {
        const ge_event *queued = &bridge->queue[i].event;
        if (queued->kind == event->kind && queued->record_id == event->record_id) {
            remove_slot(bridge, i);
            break;
        }
    }
    /* While the hub's disk is failing nothing is stored, but it must still get new readings to alert on. */
    for (size_t i = 0; bridge->pending == GE_QUEUE_EVENTS && i < bridge->pending; i++) {
        if (bridge->queue[i].heard) {
            remove_slot(bridge, i);
            bridge->dropped++;
        }
    }
    if (bridge->pending == GE_QUEUE_EVENTS) {
        return false;
    }
    ge_slot slot = {*event, bridge->next_sequence++, now_ms, false, false};
    bridge->queue[bridge->pending++] = slot;
    return true;
}

static void take_reply(ge_bridge *bridge, uint32_t session, uint32_t sequence, uint8_t status) {
    if (status == STATUS_WELCOME) {
        /* Only a fresh session echoes sequence 0. An answer to a hello from before a restart holds a used one. */
        if (bridge->session == 0 && sequence == 0) {
            bridge->session = session;
        }
        return;
    }
    for (size_t i = 0; session == bridge->session && i < bridge->pending; i++) {
        if (bridge->queue[i].sequence != sequence || !bridge->queue[i].sent) {
            continue;
        }
        if (status == STATUS_NOT_STORED) {
            bridge->queue[i].heard = true;
        } else if (status == STATUS_STORED || status == STATUS_REFUSED) {
            bridge->refused += status == STATUS_REFUSED;
            remove_slot(bridge, i);
        }
        return;
    }
}

void ge_bridge_receive(ge_bridge *bridge, const uint8_t *bytes, size_t count) {
    static const uint8_t start[] = {'G', 'E', VERSION, TYPE_REPLY, GE_REPLY_BYTES};
    uint8_t *window = bridge->window;
    /* Replies have one length, so a sliding window finds them in any noise. */
    for (size_t i = 0; i < count; i++) {
        memmove(window, window + 1, GE_REPLY_BYTES - 1);
        window[GE_REPLY_BYTES - 1] = bytes[i];
        if (memcmp(window, start, sizeof start) == 0 &&
            get_u32(window + GE_REPLY_BYTES - CRC_BYTES) == crc32(window, GE_REPLY_BYTES - CRC_BYTES)) {
            take_reply(bridge, get_u32(window + 5), get_u32(window + 9), window[HEADER_BYTES]);
        }
    }
}

void ge_bridge_poll(ge_bridge *bridge, uint32_t now_ms) {
    if (bridge->session != 0 && bridge->pending > 0) {
        /* Unsent events are always at the end of the queue. */
        bool resend = !bridge->queue[0].sent || now_ms - bridge->last_resent_ms >= GE_RESEND_MS;
        for (size_t i = 0; i < bridge->pending; i++) {
            if (resend || !bridge->queue[i].sent) {
                send_event(bridge, &bridge->queue[i], i + 1 < bridge->pending, now_ms);
                bridge->queue[i].sent = true;
                bridge->last_sent_ms = now_ms;
            }
        }
        if (resend) {
            bridge->last_resent_ms = now_ms;
        }
    } else if (!bridge->has_sent || now_ms - bridge->last_sent_ms >= (bridge->session ? GE_HELLO_MS : GE_RESEND_MS)) {
        uint8_t frame[HEADER_BYTES + CRC_BYTES];
        send_frame(bridge, frame, sizeof frame, TYPE_HELLO, bridge->session != 0);
        bridge->has_sent = true;
        bridge->last_sent_ms = now_ms;
    }
}
