# The distance from the tag to one beacon.

string beacon  # The beacon's name
float64 range  # m
