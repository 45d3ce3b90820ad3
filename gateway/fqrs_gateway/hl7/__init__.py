"""How HL7 version 2 is spelt: segments, escapes, character sets, times and acknowledgements."""
