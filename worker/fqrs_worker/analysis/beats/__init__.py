"""Where the beats are: peaks, alignment, the median beat, its bounds and its intervals."""
