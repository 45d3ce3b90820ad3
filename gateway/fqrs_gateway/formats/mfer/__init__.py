"""MFER, the Medical waveform Format Encoding Rules (ISO 22077)."""
