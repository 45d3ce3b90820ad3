"""Every check that warns, drops a lead or rejects. Each returns what it found; `inspection` orders them."""
