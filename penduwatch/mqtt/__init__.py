"""Speaking MQTT: the client, reconnecting, topics, the embedded broker and the replay publisher."""
