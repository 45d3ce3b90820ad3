"""What a gateway depends on beside its servers: room on disk, and certificates that are in date."""
