# Whether the wearer is walking.

std_msgs/Header header

bool walking
float64 step_frequency  # Hz; zero while not walking
float64 regularity      # How exactly one stride repeats the one before, from 0 to 1
