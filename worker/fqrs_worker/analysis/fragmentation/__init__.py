"""What the QRS holds: notches, the lead models' features, scores, regions and micro-fragmentation."""
