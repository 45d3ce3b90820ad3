"""MQTT: ECGs in, receipts back, results out. Always QoS 1, never retained."""
