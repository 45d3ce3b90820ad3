"""ECGs in HL7 version 2 messages, as waveforms or as attachments."""
