// Runs the example sketch on this machine. Its serial port is argv[1]; a digit on standard input presses that
// pin's button. It prints each message that the header decodes, and each change of the lamps.
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "pilotload_link.h"

enum { OUTPUT, INPUT_PULLUP };
static int port, waiting = -1, pressed, lamps[16];
static pl_receiver spy;

static unsigned long millis() {
    timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000ul + now.tv_nsec / 1000000;
}
static void pinMode(int, int) {}
static int digitalRead(int pin) { return pin != pressed; }
static void analogWrite(int pin, int value) {
    if (lamps[pin] != value) printf("lamp %d %d\n", pin, lamps[pin] = value);
}
static void digitalWrite(int pin, int value) { analogWrite(pin, value); }

static struct {
    void begin(int) {}
    int available() {
        uint8_t byte;
        if (waiting < 0 && ::read(port, &byte, 1) == 1) waiting = byte;
        return waiting >= 0;
    }
    int read() {
        int byte = waiting;
        pl_estimate_t e;
        uint32_t t;
        uint8_t code;
        waiting = -1;
        if (pl_receive(&spy, (uint8_t)byte)) {
            if (pl_estimate(&spy, &e)) printf("estimate %u %d %d %d %u\n", e.t_ms, e.state, e.level, e.index, e.bad_electrodes);
            if (pl_heartbeat(&spy, &t, &code)) printf("heartbeat %d\n", code);
            if (pl_alert(&spy, &t, &code)) printf("alert %d\n", code);
        }
        return byte;
    }
    void write(const uint8_t *bytes, size_t count) {
        if (::write(port, bytes, count) < 0) perror("write");
    }
} Serial;

#include "panel.ino"

int main(int, char **argv) {
    char key;
    port = open(argv[1], O_RDWR | O_NOCTTY | O_NONBLOCK);
    fcntl(0, F_SETFL, O_NONBLOCK);
    setvbuf(stdout, NULL, _IOLBF, 0);
    setup();
    for (ssize_t got; (got = read(0, &key, 1)) != 0; usleep(2000)) {
        pressed = got == 1 ? key - '0' : 0;
        loop();
    }
    printf("damaged %u\n", spy.damaged);
}
