// Prints both edges of a photogate, for `penduwatch replay --serial`. See docs/firmware.md.
// For an Uno, a Nano or a Mega.

#include <EEPROM.h>
#include <avr/sleep.h>

const uint8_t GATE_PIN = 2;  // It must have an external interrupt.
const uint8_t BLOCKED_LEVEL = LOW;
const uint32_t BAUD = 115200;
// A line takes 6 ms to print, so only a bouncing contact fills this. It must divide 256.
const uint8_t CAPACITY = 32;
const int BOOT_COUNT_ADDRESS = 0;
const uint32_t MICROS_PER_SECOND = 1000000;

struct Edge {
  uint32_t ticks;
  uint32_t seq;
  bool blocked;
};

volatile Edge edges[CAPACITY];
// One byte each, so that they are read and written whole.
volatile uint8_t caught = 0, printed = 0;
uint32_t bootCount;

void onEdge() {
  static uint32_t seq = 0;
  const uint32_t ticks = micros();
  seq++;  // Also for an edge that finds no room, so that its loss shows.
  if (uint8_t(caught - printed) == CAPACITY) return;
  volatile Edge &edge = edges[caught % CAPACITY];
  edge.ticks = ticks;
  edge.seq = seq;
  edge.blocked = digitalRead(GATE_PIN) == BLOCKED_LEVEL;
  caught++;
}

// micros() wraps after 72 minutes, so this must be called more often. `ticks` is in the past.
uint64_t microsSinceBoot(uint32_t ticks) {
  static uint64_t elapsed = 0;
  const uint32_t now = micros();
  elapsed += now - uint32_t(elapsed);
  return elapsed - (now - ticks);
}

void printEdge(uint64_t time, uint32_t seq, bool blocked) {
  char line[112];
  snprintf_P(line, sizeof line,
             PSTR("{\"t\":%lu.%06lu,\"unit\":\"s\",\"edge\":\"%s\",\"run\":\"boot-%lu\",\"seq\":%lu}"),
             uint32_t(time / MICROS_PER_SECOND), uint32_t(time % MICROS_PER_SECOND),
             blocked ? "blocked" : "clear", bootCount, seq);
  Serial.println(line);
}

void setup() {
  // A reset restarts seq and t. Under the old run, a new edge could pass for a repeat.
  EEPROM.get(BOOT_COUNT_ADDRESS, bootCount);
  EEPROM.put(BOOT_COUNT_ADDRESS, ++bootCount);
  Serial.begin(BAUD);
  Serial.println();  // Ends a line that the reset cut short.
  pinMode(GATE_PIN, INPUT_PULLUP);
  attachInterrupt(digitalPinToInterrupt(GATE_PIN), onEdge, CHANGE);
  set_sleep_mode(SLEEP_MODE_IDLE);
}

void loop() {
  if (printed == caught) {
    microsSinceBoot(micros());  // Counts the wraps of a silence.
    sleep_mode();               // The timer of micros() wakes it every millisecond.
    return;
  }
  const volatile Edge &edge = edges[printed % CAPACITY];
  printEdge(microsSinceBoot(edge.ticks), edge.seq, edge.blocked);
  printed++;
}
