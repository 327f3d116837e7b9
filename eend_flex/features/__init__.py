"""From samples to the frames that a network reads, and from turns to frame labels."""
