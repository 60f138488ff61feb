/* The reference sender on a POSIX computer; firmware needs the same loop around its own UART and clock.
 *
 *     cc -o send_events send_events.c ge_bridge.c
 *     echo "cgm 104" | ./send_events /dev/ttyUSB0
 *
 * Each line is KIND VALUE [AGE_S [MINUTES [RECORD_ID]]]. MINUTES of -1 means none, and VALUE of -1 deletes the record.
 * Exits 0 once the hub has stored every event, 1 if it did not, and 2 for bad input.
 */
#define _DEFAULT_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "ge_bridge.h"

enum { POLL_MS = 10 };

static const char *const KIND_NAMES[] = {"cgm",   "meter",    "bolus", "basal_rate", "basal_delivered", "long_insulin",
                                         "carbs", "exercise", "steps", "heart_rate", "snooze"};

static uint32_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000 + (uint32_t)(now.tv_nsec / 1000000);
}

static int open_port(const char *path) {
    struct termios settings;
    int port = open(path, O_RDWR | O_NOCTTY);
    if (port >= 0 && tcgetattr(port, &settings) == 0) {
        cfmakeraw(&settings);
        cfsetspeed(&settings, B115200);
        settings.c_cflag |= CLOCAL;
        if (tcsetattr(port, TCSAFLUSH, &settings) == 0) {
            return port;
        }
    }
    perror(path);
    exit(2);
}

static void write_port(void *port, const uint8_t *bytes, size_t count) {
    if (write(*(int *)port, bytes, count) < 0) {
        perror("cannot write to the port");
        exit(1);
    }
}

static bool scale(double value, double factor, uint32_t *scaled) {
    if (!(value >= 0 && value * factor < UINT32_MAX - 1)) {
        return false;
    }
    *scaled = (uint32_t)(value * factor + 0.5);
    return true;
}

static bool parse_event(const char *line, ge_event *event) {
    char name[20];
    double value, age_s = 0, minutes = -1, record_id = 0;
    *event = (ge_event){.duration_ms = GE_NO_DURATION};
    if (sscanf(line, "%19s %lf %lf %lf %lf", name, &value, &age_s, &minutes, &record_id) < 2) {
        return false;
    }
    for (size_t i = 0; i < sizeof KIND_NAMES / sizeof *KIND_NAMES; i++) {
        if (strcmp(name, KIND_NAMES[i]) == 0) {
            event->kind = (ge_kind)(GE_CGM + i);
        }
    }
    event->deleted = value == -1;
    return event->kind != 0 && (event->deleted || scale(value, GE_VALUE_SCALE, &event->scaled_value)) &&
           scale(age_s, 1000, &event->age_ms) && scale(record_id, 1, &event->record_id) &&
           (minutes == -1 || scale(minutes, 60000, &event->duration_ms));
}

static bool is_readable(int descriptor, int timeout_ms) {
    return poll(&(struct pollfd){.fd = descriptor, .events = POLLIN}, 1, timeout_ms) > 0;
}

int main(int argc, char **argv) {
    if (argc != 2) {
        fputs("usage: send_events PORT < events.txt\n", stderr);
        return 2;
    }
    int port = open_port(argv[1]);
    static ge_bridge bridge;
    ge_bridge_init(&bridge, write_port, &port);
    setvbuf(stdin, NULL, _IONBF, 0); /* so that poll sees every unread line */

    ge_event waiting;
    uint32_t waiting_since_ms = 0;
    bool is_waiting = false;
    while (!feof(stdin) || is_waiting || bridge.pending > 0) {
        char line[200];
        if (!is_waiting && !feof(stdin) && is_readable(STDIN_FILENO, 0) && fgets(line, sizeof line, stdin)) {
            if (line[strspn(line, " \t\r\n")] == '\0') {
                continue;
            }
            if (!parse_event(line, &waiting)) {
                fprintf(stderr, "not KIND VALUE [AGE_S [MINUTES [RECORD_ID]]]: %s", line);
                return 2;
            }
            is_waiting = true;
            waiting_since_ms = now_ms();
        }
        if (is_waiting && ge_bridge_queue(&bridge, &waiting, waiting_since_ms)) {
            is_waiting = false;
            continue; /* queue all that is ready before sending, so that it goes as one batch */
        }
        ge_bridge_poll(&bridge, now_ms());
        if (is_readable(port, POLL_MS)) {
            uint8_t bytes[256];
            ssize_t count = read(port, bytes, sizeof bytes);
            if (count <= 0) {
                fputs("the port was unplugged\n", stderr);
                return 1;
            }
            ge_bridge_receive(&bridge, bytes, (size_t)count);
        }
    }
    if (bridge.refused > 0 || bridge.dropped > 0) {
        fprintf(stderr, "the hub refused %lu events and failed to store %lu\n", (unsigned long)bridge.refused,
                (unsigned long)bridge.dropped);
        return 1;
    }
    return 0;
}
