"""From a recording to clean rows at the analysis rate: window, resampling, spikes, hum and filters."""
