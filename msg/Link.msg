# One range between two beacons.

string beacon
string other
float64 range  # m
