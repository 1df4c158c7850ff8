"""Copy this to settings.py, and fill it in."""

WIFI_NAME = "lab"
WIFI_PASSWORD = ""

# An address, not a name: a lookup blocks, and on an ESP32 that delays the timing of an edge.
BROKER = "192.168.1.10"
PORT = 1883
USERNAME = "sensor"  # Sent if there is a password.
PASSWORD = ""
TOPIC = "penduwatch/bench/crossing"

PIN = 18
BLOCKED_LEVEL = 0
