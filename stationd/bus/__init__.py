"""Messages, and their way out over ZeroMQ and MQTT."""
