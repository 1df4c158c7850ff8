// An Uno under simavr: `uno FIRMWARE.elf ADDRESS_OF_timer0_overflow_count`.
// Each line of input is "MICROSECONDS_TO_WAIT ACTION". The serial port goes to standard output.

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

enum { CYCLES_PER_MICROSECOND = 16, GATE_BIT = 2 };
// micros() wraps after 2^22 overflows of its timer. Sixteen skips end 3 s before the second wrap.
enum { SKIPPED_OVERFLOWS = (1 << 19) - 200 };

static avr_t *avr;

static void on_byte(avr_irq_t *irq, uint32_t byte, void *serial) { fputc(byte, serial); }

static void skip_sleep(avr_t *avr, avr_cycle_count_t cycles) {}

static void set_gate(int level) {
  // Else the pull-up would win whenever the port is written.
  avr_ioport_external_t driven = {.name = 'D', .mask = 1 << GATE_BIT, .value = level << GATE_BIT};
  avr_ioctl(avr, AVR_IOCTL_IOPORT_SET_EXTERNAL('D'), &driven);
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), GATE_BIT), level);
}

static char action[16];
static uint8_t *overflow_count;
static int done;

static avr_cycle_count_t act(avr_t *avr, avr_cycle_count_t when, void *unused) {
  if (!strcmp(action, "low") || !strcmp(action, "high")) set_gate(action[0] == 'h');
  if (!strcmp(action, "skip")) {  // Nine minutes of micros(), at no cost.
    uint32_t count;
    memcpy(&count, overflow_count, sizeof count);
    count += SKIPPED_OVERFLOWS;
    memcpy(overflow_count, &count, sizeof count);
  }
  done = 1;
  return 0;
}

int main(int argc, char **argv) {
  FILE *serial = fdopen(dup(STDOUT_FILENO), "w");
  dup2(STDERR_FILENO, STDOUT_FILENO);  // simavr logs to standard output.
  elf_firmware_t firmware = {0};
  if (argc != 3 || elf_read_firmware(argv[1], &firmware)) return 2;
  firmware.frequency = CYCLES_PER_MICROSECOND * 1000000;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->sleep = skip_sleep;
  overflow_count = avr->data + (strtoul(argv[2], NULL, 16) & 0xffff);
  uint32_t no_echo_or_delay = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_echo_or_delay);
  avr_irq_t *output = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT);
  avr_irq_register_notify(output, on_byte, serial);
  set_gate(1);

  avr_cycle_count_t due = 0;
  unsigned long long wait;
  while (scanf("%llu %15s", &wait, action) == 2) {
    due += wait * CYCLES_PER_MICROSECOND;
    avr_cycle_timer_register(avr, due > avr->cycle ? due - avr->cycle : 1, act, NULL);
    for (done = 0; !done;)
      if (avr_run(avr) == cpu_Crashed) return 1;
    if (!strcmp(action, "reset")) {
      avr_reset(avr);
      due = avr->cycle;
    }
  }
  return fclose(serial);
}
