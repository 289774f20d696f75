// A panel for pilotload: a lamp that glows with the workload, an alert lamp, a fault lamp and two buttons.
// The fault lamp is steady without an estimate, and blinks to ask for a new baseline.
// Run pilotload with --serial PORT. Wire each button from its pin to ground.
#include "pilotload_link.h"

const uint8_t WORKLOAD_LAMP = 9, ALERT_LAMP = 10, FAULT_LAMP = 13, MARK_BUTTON = 2, RECALIBRATE_BUTTON = 3;
const unsigned long RETRY_MS = 200, DEBOUNCE_MS = 50, BLINK_MS = 250;

pl_receiver receiver;
pl_estimate_t estimate;
unsigned long heardAt, sentAt, pressedAt;
uint8_t frame[PL_MAX_FRAME], triesLeft;
size_t frameSize;
uint16_t sequence;

void setup() {
    Serial.begin(115200);
    pinMode(WORKLOAD_LAMP, OUTPUT);
    pinMode(ALERT_LAMP, OUTPUT);
    pinMode(FAULT_LAMP, OUTPUT);
    pinMode(MARK_BUTTON, INPUT_PULLUP);
    pinMode(RECALIBRATE_BUTTON, INPUT_PULLUP);
}

void loop() {
    unsigned long now = millis();
    uint16_t acknowledged;
    while (Serial.available()) {
        if (!pl_receive(&receiver, (uint8_t)Serial.read())) continue;
        if (pl_estimate(&receiver, &estimate)) heardAt = now;
        if (pl_ack(&receiver, &acknowledged) && acknowledged == sequence) triesLeft = 0;
    }

    bool valid = now - heardAt < PL_STALE_MS && estimate.state == PL_OK;
    analogWrite(WORKLOAD_LAMP, valid ? estimate.index / 40 : 0);
    digitalWrite(ALERT_LAMP, valid && estimate.alert != PL_CLEAR);
    bool blink = estimate.baseline == PL_BASELINE_UNFIT && now / BLINK_MS % 2;
    digitalWrite(FAULT_LAMP, !valid || blink);

    bool mark = !digitalRead(MARK_BUTTON);
    if (mark || !digitalRead(RECALIBRATE_BUTTON)) {
        if (now - pressedAt > DEBOUNCE_MS) {
            sequence++;
            frameSize = mark ? pl_marker(frame, sequence, 1, NULL) : pl_recalibrate(frame, sequence);
            triesLeft = 8;
            sentAt = now - RETRY_MS;
        }
        pressedAt = now;
    }
    if (triesLeft && now - sentAt >= RETRY_MS) {
        Serial.write(frame, frameSize);
        sentAt = now;
        triesLeft--;
    }
}
