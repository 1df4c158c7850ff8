"""The long-running service: MQTT in, a journal, the estimators, MQTT and HTTP out."""
